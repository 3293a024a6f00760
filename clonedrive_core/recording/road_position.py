"""Where a car is on the road, as the road monitor reads it from a frame."""

import cmath
import math
from typing import NamedTuple

from clonedrive_core.car.vehicle import (
    HALF_CAR_WIDTH_M,
    REAR_AXLE_M,
    steering_for,
    within_full_scale,
)

LOOK_AHEAD_M = 9.0
"""The curvature is that of an arc which meets the centre line this far ahead."""
_AIM_GAIN = 1.15  # A little more than the arc needs, against the lag.


class RoadPosition(NamedTuple):
    """The car's middle, relative to the road's centre line. Right is positive throughout."""

    offset_m: float
    heading_rad: float
    half_width_m: float
    curvature_per_m: float

    @property
    def room_m(self) -> float:
        """The distance from the nearest wheel to the edge. It is negative past the edge."""
        return self.half_width_m - HALF_CAR_WIDTH_M - abs(self.offset_m)

    def advanced(self, metres: float, path_curvature_per_m: float) -> "RoadPosition":
        """Predict the position after that distance on an arc, by the bicycle model."""
        turn_rad = (path_curvature_per_m - self.curvature_per_m) * metres
        swing_m = REAR_AXLE_M * path_curvature_per_m * metres  # The car pivots on its rear axle.
        offset_m = self.offset_m + math.sin(self.heading_rad + turn_rad / 2) * metres + swing_m
        heading_rad = self.heading_rad + turn_rad
        return RoadPosition(offset_m, heading_rad, self.half_width_m, self.curvature_per_m)

    def steering_to_centre(self) -> float:
        """Return the pure-pursuit steering towards the centre line, `LOOK_AHEAD_M` ahead."""
        chord = cmath.rect(LOOK_AHEAD_M, self.curvature_per_m * LOOK_AHEAD_M / 2)
        aim = (chord - 1j * self.offset_m) * cmath.exp(-1j * self.heading_rad) + REAR_AXLE_M
        return within_full_scale(steering_for(_AIM_GAIN * 2 * aim.imag / abs(aim) ** 2))
