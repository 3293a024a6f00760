"""The safety driver: it takes over just before the car would leave the road, and hands back."""

import math

from clonedrive_core.car.vehicle import (
    METRES_PER_SECOND_PER_MPH,
    curvature_per_m,
    within_full_scale,
)
from clonedrive_core.recording.road_position import RoadPosition

# It imagines the model's command held for a moment, and then its own rescue.
_MODEL_HOLDS_S = 0.4
_RESCUE_STEP_M = 1.5
_RESCUE_STEPS = 3
# It takes over with this much room left, for the monitor's error. A slower car needs less.
_SLOW_MARGIN_M = 0.5
_SLOW_UP_TO_MPH = 16.0
_FAST_MARGIN_M = 0.9
_FAST_FROM_MPH = 18.0
_HEADING_ERROR_SHARE = 0.35  # The monitor reads a large heading too small, by up to this.
_PUSH_FROM_M = 2.5  # Of room. Nearer to the edge, it steers away more firmly than it imagined.
_PUSH_PER_M = 0.2
_HANDS_BACK_ABOVE_M = 1.5
_AGREES_WITHIN = 0.5  # Of full lock. A model that is further off would only need saving again.
_SHORTEST_RESCUE_S = 0.5
_SAME_RESCUE_WITHIN_S = 1.0


class SafetyDriver:
    def __init__(self) -> None:
        self.has_just_taken_over = False
        self._took_over_s: float | None = None
        """None while it leaves the car alone."""
        self._steered_s = -math.inf

    def update(
        self, position: RoadPosition | None, by_model: float, speed_mph: float, now_s: float
    ) -> float | None:
        """Return its steering, or None if it leaves the car alone.

        `position` is where the car will be when this command takes effect.
        """
        self.has_just_taken_over = False
        if position is None or not self._must_steer(position, by_model, speed_mph, now_s):
            self._took_over_s = None
            return None
        if self._took_over_s is None:
            self._took_over_s = now_s
        self.has_just_taken_over = not 0 <= now_s - self._steered_s < _SAME_RESCUE_WITHIN_S
        self._steered_s = now_s
        return _rescue_steering(position)

    def _must_steer(
        self, position: RoadPosition, by_model: float, speed_mph: float, now_s: float
    ) -> bool:
        room_m = _least_room_m(position, by_model, speed_mph)
        if self._took_over_s is None:
            return room_m < _margin_m(speed_mph)
        agrees = abs(by_model - position.steering_to_centre()) < _AGREES_WITHIN
        is_long_enough = abs(now_s - self._took_over_s) >= _SHORTEST_RESCUE_S
        return not (agrees and is_long_enough and room_m > _HANDS_BACK_ABOVE_M)


def _margin_m(speed_mph: float) -> float:
    share = (speed_mph - _SLOW_UP_TO_MPH) / (_FAST_FROM_MPH - _SLOW_UP_TO_MPH)
    return _SLOW_MARGIN_M + (_FAST_MARGIN_M - _SLOW_MARGIN_M) * min(max(share, 0.0), 1.0)


def _rescue_steering(position: RoadPosition) -> float:
    push = _PUSH_PER_M * max(_PUSH_FROM_M - position.room_m, 0.0)
    return within_full_scale(position.steering_to_centre() - math.copysign(push, position.offset_m))


def _least_room_m(position: RoadPosition, by_model: float, speed_mph: float) -> float:
    position = position._replace(heading_rad=(1 + _HEADING_ERROR_SHARE) * position.heading_rad)
    held_m = _MODEL_HOLDS_S * speed_mph * METRES_PER_SECOND_PER_MPH
    position = position.advanced(held_m, curvature_per_m(by_model))
    least_m = position.room_m
    for _ in range(_RESCUE_STEPS):
        position = position.advanced(_RESCUE_STEP_M, curvature_per_m(position.steering_to_centre()))
        least_m = min(least_m, position.room_m)
    return least_m
