"""Telling that a car has left the road, is stuck, or weaves."""

import math
from collections import deque

from clonedrive_core.car.vehicle import STANDING_BELOW_MPH, curvature_per_m
from clonedrive_core.recording.road_position import RoadPosition

_OFF_BELOW_M = -0.3  # Of room. Nearer to the edge than that, the monitor cannot tell the side.
_BACK_ON_ABOVE_M = 0.4
_LEAVING_BELOW_M = 0.7
_SAME_DEPARTURE_WITHIN_S = 0.5
_STUCK_AFTER_S = 5.0
_MEANT_TO_MOVE_FROM_MPH = 1.0
_SWING_M = 1.0  # From one side to the other.
_SWINGS_OF_A_WEAVE = 5
_WEAVE_WITHIN_S = 8.0


class DepartureDetector:
    """Counts each time that a wheel crosses the edge, or that the car is lost on its way there.

    The monitor cannot place a car that points steeply off the road, and a stand-in puts it back.
    """

    def __init__(self) -> None:
        self.is_off_road = False
        self._left_s = -math.inf

    def has_just_left(
        self, position: RoadPosition | None, lost_at: RoadPosition | None, now_s: float
    ) -> bool:
        was_off_road = self.is_off_road
        if position and position.room_m < _OFF_BELOW_M:
            self.is_off_road = True
        elif position and position.room_m > _BACK_ON_ABOVE_M:
            self.is_off_road = False
        is_lost_leaving = lost_at is not None and _room_to_turn_m(lost_at) < _LEAVING_BELOW_M
        if was_off_road or not (self.is_off_road or is_lost_leaving):
            return False
        is_another = not 0 <= now_s - self._left_s < _SAME_DEPARTURE_WITHIN_S
        self._left_s = now_s
        return is_another


def _room_to_turn_m(position: RoadPosition) -> float:
    """Return the room that is left once the car has straightened at full lock."""
    if position.heading_rad * position.offset_m <= 0:
        return position.room_m
    return position.room_m - (1 - math.cos(position.heading_rad)) / curvature_per_m(1.0)


class StuckDetector:
    def __init__(self) -> None:
        self._standing_s = 0.0

    @property
    def is_stuck(self) -> bool:
        return self._standing_s > _STUCK_AFTER_S

    def update(self, speed_mph: float, target_mph: float, step_s: float) -> None:
        is_held = speed_mph < STANDING_BELOW_MPH and target_mph >= _MEANT_TO_MOVE_FROM_MPH
        self._standing_s = self._standing_s + step_s if is_held else 0.0


class WeaveDetector:
    """A car weaves if it swings across the road again and again, faster than any road bends."""

    def __init__(self) -> None:
        self.is_weaving = False
        self._direction = 1
        self._furthest_m = -math.inf
        self._turned_s: deque[float] = deque([-math.inf], maxlen=_SWINGS_OF_A_WEAVE)

    def update(self, offset_m: float, now_s: float) -> None:
        self._furthest_m = max(self._furthest_m, self._direction * offset_m)
        if self._furthest_m - self._direction * offset_m > _SWING_M:
            self._direction = -self._direction
            self._furthest_m = self._direction * offset_m
            self._turned_s.append(now_s)
        self.is_weaving = 0 <= now_s - self._turned_s[0] < _WEAVE_WITHIN_S
