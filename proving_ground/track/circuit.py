"""A car going round a layout: where it is on the road, its departures and its laps."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from proving_ground.track.car import Car
from proving_ground.track.landscape import Landscape
from proving_ground.track.layout import HALF_WIDTH_M, Kind, Layout, Pose
from proving_ground.track.renderer import Renderer
from recording.frames import Image
from recording.vehicle import (
    CAR_LAG_S,
    METRES_PER_SECOND_PER_MPH,
    STEEPEST_SLOPE_MPH_PER_S,
    within_full_scale,
)

_HILL_LENGTH_M, _HILL_EDGE = 160.0, 2.0  # A crest goes from full climb to full descent in 27 m.
_HALF_CAR_WIDTH_M = 0.9
WHEEL_OFF_ROAD_M = HALF_WIDTH_M - _HALF_CAR_WIDTH_M


@dataclass(frozen=True)
class Lap:
    number: int
    seconds: float
    departures: int
    speed_mean_mph: float
    offset_max_m: float


@functools.lru_cache(maxsize=2)
def _scene(kind: Kind, seed: int) -> tuple[Layout, Renderer]:
    layout = Layout(kind, seed)
    return layout, Renderer(Landscape(layout))


class Circuit:
    """A car that puts a wheel off the road is counted, and set back on the centre line."""

    def __init__(
        self,
        kind: Kind = "gentle",
        seed: int = 0,
        reverse: bool = False,
        delay_s: float = CAR_LAG_S,
        has_hills: bool = False,
    ) -> None:
        self._has_hills = has_hills
        self.layout, self._renderer = _scene(kind, seed)
        self._direction = -1 if reverse else 1
        self._along_m = 0.0
        self.car = Car(self._centre_pose(), delay_s)
        self.laps: list[Lap] = []
        self.travelled_m = self.offset_m = 0.0
        self.departures = 0
        self._lap_offset_max_m = 0.0
        self._start_lap()

    @property
    def heading_error_rad(self) -> float:
        error_rad = self.car.pose.heading_rad - self._centre_pose().heading_rad
        return math.remainder(error_rad, math.tau)

    def curvature_ahead(self, metres: float) -> float:
        return self._direction * self.layout.curvature_at(self._along_m + self._direction * metres)

    def view(self, camera_right_m: float = 0.0) -> Image:
        return self._renderer.render(self.car.pose, camera_right_m)

    def advance(self, seconds: float) -> None:
        if self._has_hills:
            self.car.slope_mph_per_s = self._slope_mph_per_s()
        self.car.advance(seconds)
        along_m, right_m = self.layout.locate(np.array([self.car.pose.x_m, self.car.pose.y_m]))
        moved_m = math.remainder(float(along_m) - self._along_m, self.layout.length_m)
        self.travelled_m += self._direction * moved_m
        self._along_m, self.offset_m = float(along_m), self._direction * float(right_m)
        self._lap_offset_max_m = max(self._lap_offset_max_m, abs(self.offset_m))
        if abs(self.offset_m) > WHEEL_OFF_ROAD_M:
            self.departures += 1
            self.car.pose, self.offset_m = self._centre_pose(), 0.0
        if self.travelled_m >= (len(self.laps) + 1) * self.layout.length_m:
            self._finish_lap()

    def _slope_mph_per_s(self) -> float:
        """A whole number of hills to the lap, and a start on the steepest part of a climb."""
        hills = max(round(self.layout.length_m / _HILL_LENGTH_M), 1)
        wave = math.cos(math.tau * hills * self._along_m / self.layout.length_m)
        return -self._direction * STEEPEST_SLOPE_MPH_PER_S * within_full_scale(_HILL_EDGE * wave)

    def _centre_pose(self) -> Pose:
        pose = self.layout.pose_at(self._along_m)
        return Pose(pose.x_m, pose.y_m, pose.heading_rad + (math.pi if self._direction < 0 else 0))

    def _start_lap(self) -> None:
        self._lap_start_s = self.car.time_s
        self._lap_start_departures = self.departures
        self._lap_offset_max_m = 0.0

    def _finish_lap(self) -> None:
        seconds = self.car.time_s - self._lap_start_s
        self.laps.append(
            Lap(
                number=len(self.laps) + 1,
                seconds=seconds,
                departures=self.departures - self._lap_start_departures,
                speed_mean_mph=self.layout.length_m / seconds / METRES_PER_SECOND_PER_MPH,
                offset_max_m=self._lap_offset_max_m,
            )
        )
        self._start_lap()
