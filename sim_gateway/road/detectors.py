"""Telling that a car has left the road, is stuck, or weaves."""

import math
from collections import deque

from recording.road_position import RoadPosition
from recording.vehicle import STANDING_BELOW_MPH

_OFF_BELOW_M = -0.3  # Of room. Nearer to the edge than that, the monitor cannot tell the side.
_BACK_ON_ABOVE_M = 0.4
_PUT_BACK_FROM_BELOW_M = 0.7
_STUCK_AFTER_S = 5.0
_MEANT_TO_MOVE_FROM_MPH = 1.0
_SWING_M = 1.0  # From one side to the other.
_SWINGS_OF_A_WEAVE = 5
_WEAVE_WITHIN_S = 8.0


class DepartureDetector:
    """Counts each time that a wheel crosses the edge, or that the car is put back from there."""

    def __init__(self) -> None:
        self.is_off_road = False

    def has_just_left(self, position: RoadPosition, jumped_from: RoadPosition | None) -> bool:
        was_off_road = self.is_off_road
        if position.room_m < _OFF_BELOW_M:
            self.is_off_road = True
        elif position.room_m > _BACK_ON_ABOVE_M:
            self.is_off_road = False
        is_put_back = jumped_from is not None and jumped_from.room_m < _PUT_BACK_FROM_BELOW_M
        return not was_off_road and (self.is_off_road or is_put_back)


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
