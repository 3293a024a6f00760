"""A car going round a layout: where it is on the road, its departures and its laps."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from clonedrive_core.car.vehicle import (
    BRAKE_GAIN_MPH_PER_S,
    CAR_LAG_S,
    GRAVITY_MPH_PER_S,
    HALF_CAR_WIDTH_M,
    METRES_PER_SECOND_PER_MPH,
    REAR_AXLE_M,
    STEEPEST_SLOPE_MPH_PER_S,
    steering_for,
    within_full_scale,
)
from clonedrive_core.proving_ground.rendering.flat_landscape import Landscape
from clonedrive_core.proving_ground.rendering.flat_renderer import Renderer
from clonedrive_core.proving_ground.rendering.raycaster import Raycaster
from clonedrive_core.proving_ground.rendering.terrain import Terrain
from clonedrive_core.proving_ground.simulation.car import Car
from clonedrive_core.proving_ground.track.course import COURSES, Course
from clonedrive_core.proving_ground.track.layout import Kind, Layout, Pose
from clonedrive_core.recording.frames import Image

_HILL_LENGTH_M = 160.0
_HILL_EDGE = 2.0  # A crest goes from full climb to full descent in 27 m.
_SEARCH_M = 6.0  # Along the road, beyond the car's step: in a hairpin its place can jump.
_BEND_PER_M = 1 / 250  # Anything gentler is called a straight.


class Place(NamedTuple):
    """Where the car was at one moment."""

    metres: float
    """From the start, the way that it drives."""
    name: str
    side: str
    room_m: float
    """From its outer wheel to the edge. Under 0, it has left the road."""
    seconds: float
    x_m: float
    y_m: float

    def __str__(self) -> str:
        return in_words(self.name, self.metres)


def in_words(name: str, metres: float) -> str:
    article = "a" if name.endswith(("bend", "straight", "crest")) else "the"
    return f"at {article} {name}, {metres:,.0f} m in"


def name_of_place(layout: Layout, along_m: float, direction: int) -> str:
    """Return the name of a place if it has one, or else its shape."""
    if name := layout.place_at(along_m):
        return name
    # A car leaves the road a little after the bend that it missed.
    behind_m = (along_m - direction * metres for metres in (12, 6, 0))
    bend_per_m = direction * max(map(layout.curvature_at, behind_m), key=abs)
    if abs(bend_per_m) <= _BEND_PER_M:
        return "straight"
    return "right bend" if bend_per_m > 0 else "left bend"


@dataclass(frozen=True)
class Lap:
    number: int
    seconds: float
    departures: int
    speed_mean_mph: float
    offset_max_m: float


@functools.lru_cache(maxsize=6)
def _scene(kind: Kind, seed: int, has_shadows: bool) -> tuple[Layout, Renderer | Raycaster]:
    if kind in COURSES:
        course = Course(kind, seed)
        return course, Raycaster(Terrain(course, has_shadows))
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
        has_shadows: bool = False,
        brake_gain: float = BRAKE_GAIN_MPH_PER_S,
    ) -> None:
        """Put a car on a track.

        `has_hills` is for the flat tracks, and `has_shadows` for the lake and the jungle.
        """
        self._has_hills = has_hills and kind != "jungle"
        self.layout, self._renderer = _scene(kind, seed, has_shadows)
        self.direction = -1 if reverse else 1
        self.along_m = 0.0
        self.car = Car(self._centre_pose(), delay_s, brake_gain)
        self.laps: list[Lap] = []
        self.travelled_m = 0.0
        self.offset_m = 0.0
        self.departed: list[Place] = []
        self.run_off_m = 0.0
        """How far past the edge a wheel may go before that counts."""
        self._lap_offset_max_m = 0.0
        self._start_lap()

    @property
    def departures(self) -> int:
        return len(self.departed)

    @property
    def heading_error_rad(self) -> float:
        error_rad = self.car.pose.heading_rad - self._centre_pose().heading_rad
        return math.remainder(error_rad, math.tau)

    @property
    def place(self) -> Place:
        return Place(
            metres=self.travelled_m,
            name=name_of_place(self.layout, self.along_m, self.direction),
            side="right" if self.offset_m > 0 else "left",
            room_m=self.layout.half_width_at(self.along_m) - HALF_CAR_WIDTH_M - abs(self.offset_m),
            seconds=self.car.time_s,
            x_m=self.car.pose.x_m,
            y_m=self.car.pose.y_m,
        )

    def curvature_ahead(self, metres: float) -> float:
        return self.direction * self.layout.curvature_at(self.along_m + self.direction * metres)

    def put(self, along_m: float, right_m: float = 0.0, turn_rad: float = 0.0) -> None:
        self.along_m = along_m % self.layout.length_m
        self.offset_m = right_m
        pose = self._centre_pose().shifted(right_m)
        self.car.pose = Pose(pose.x_m, pose.y_m, pose.heading_rad + turn_rad)

    def join_at(self, metres: float, right_m: float, speed_mph: float) -> None:
        """A flying start, as if the car had come so far from the start."""
        self.put(self.direction * metres, right_m, -REAR_AXLE_M * self._curvature_at(metres))
        self.travelled_m = metres
        self.car.velocity_mph = speed_mph
        self.car.steering = within_full_scale(steering_for(self._curvature_at(metres)))

    def view(self, camera_right_m: float = 0.0) -> Image:
        return self.camera(camera_right_m)()

    def camera(self, right_m: float = 0.0) -> Callable[[], Image]:
        """The view from here, to be drawn later or on another thread."""
        return functools.partial(self._renderer.render, self.car.pose, right_m, self.along_m)

    def advance(self, seconds: float) -> None:
        car = self.car
        if self._has_hills or isinstance(self.layout, Course):
            car.slope_mph_per_s = self._slope_mph_per_s()
        car.advance(seconds)
        reach_m = _SEARCH_M + seconds * car.speed_mph * METRES_PER_SECOND_PER_MPH
        here = np.array(complex(car.pose.x_m, car.pose.y_m))
        along_m, right_m = map(float, self.layout.locate_near(here, self.along_m, reach_m))
        moved_m = math.remainder(along_m - self.along_m, self.layout.length_m)
        self.travelled_m += self.direction * moved_m
        self.along_m = along_m
        self.offset_m = self.direction * right_m
        self._lap_offset_max_m = max(self._lap_offset_max_m, abs(self.offset_m))
        if (place := self.place).room_m < -self.run_off_m:
            self.departed.append(place)
            self.put(along_m)
        if self.travelled_m >= (len(self.laps) + 1) * self.layout.length_m:
            self._finish_lap()

    def _curvature_at(self, metres: float) -> float:
        return self.direction * self.layout.curvature_at(self.direction * metres)

    def _slope_mph_per_s(self) -> float:
        if not self._has_hills:
            grade = self.direction * self.layout.grade_at(self.along_m)
            return -GRAVITY_MPH_PER_S * grade / math.hypot(1, grade)
        # A whole number of hills to the lap, and a start on the steepest part of a climb.
        hills = max(round(self.layout.length_m / _HILL_LENGTH_M), 1)
        wave = math.cos(math.tau * hills * self.along_m / self.layout.length_m)
        return -self.direction * STEEPEST_SLOPE_MPH_PER_S * within_full_scale(_HILL_EDGE * wave)

    def _centre_pose(self) -> Pose:
        pose = self.layout.pose_at(self.along_m)
        return Pose(pose.x_m, pose.y_m, pose.heading_rad + (math.pi if self.direction < 0 else 0))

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
