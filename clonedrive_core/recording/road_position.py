"""Where a car is on the road, as the road monitor reads it from a frame."""

import cmath
import math
from typing import NamedTuple

from clonedrive_core.car.vehicle import (
    HALF_CAR_WIDTH_M,
    METRES_PER_SECOND_PER_MPH,
    REAR_AXLE_M,
    curvature_per_m,
    steering_for,
    within_full_scale,
)

LOOK_AHEAD_M = 9.0
"""The curvature is that of an arc which meets the centre line this far ahead."""
_AIM_GAIN = 1.15  # A little more than the arc needs, against the lag.
# The safety driver imagines a command held for a moment, and then its own rescue.
_MODEL_HOLDS_S = 0.4
_RESCUE_STEP_M = 1.5
_RESCUE_STEPS = 3
# It takes over with this much room left, for the monitor's error. A slower car needs less.
_SLOW_MARGIN_M = 0.5
_SLOW_UP_TO_MPH = 16.0
_FAST_MARGIN_M = 0.9
_FAST_FROM_MPH = 18.0
_HEADING_ERROR_SHARE = 0.35  # The monitor reads a large heading too small, by up to this.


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

    def least_room_m(self, steering: float, speed_mph: float) -> float:
        """Return the room that a rescue would have, were it to begin only after this steering."""
        position = self._replace(heading_rad=(1 + _HEADING_ERROR_SHARE) * self.heading_rad)
        held_m = _MODEL_HOLDS_S * speed_mph * METRES_PER_SECOND_PER_MPH
        position = position.advanced(held_m, curvature_per_m(steering))
        least_m = position.room_m
        for _ in range(_RESCUE_STEPS):
            rescue = curvature_per_m(position.steering_to_centre())
            position = position.advanced(_RESCUE_STEP_M, rescue)
            least_m = min(least_m, position.room_m)
        return least_m

    def needs_saving(self, steering: float, speed_mph: float) -> bool:
        share = (speed_mph - _SLOW_UP_TO_MPH) / (_FAST_FROM_MPH - _SLOW_UP_TO_MPH)
        margin_m = _SLOW_MARGIN_M + (_FAST_MARGIN_M - _SLOW_MARGIN_M) * min(max(share, 0.0), 1.0)
        return self.least_room_m(steering, speed_mph) < margin_m
