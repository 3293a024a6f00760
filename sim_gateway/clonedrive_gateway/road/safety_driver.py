"""The safety driver: it takes over just before the car would leave the road, and hands back."""

import math

from clonedrive_core.car.vehicle import (
    within_full_scale,
)
from clonedrive_core.recording.road_position import RoadPosition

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
        if self._took_over_s is None:
            return position.needs_saving(by_model, speed_mph)
        room_m = position.least_room_m(by_model, speed_mph)
        agrees = abs(by_model - position.steering_to_centre()) < _AGREES_WITHIN
        is_long_enough = abs(now_s - self._took_over_s) >= _SHORTEST_RESCUE_S
        return not (agrees and is_long_enough and room_m > _HANDS_BACK_ABOVE_M)


def _rescue_steering(position: RoadPosition) -> float:
    push = _PUSH_PER_M * max(_PUSH_FROM_M - position.room_m, 0.0)
    return within_full_scale(position.steering_to_centre() - math.copysign(push, position.offset_m))
