"""Which way a car is going when it is handed over at speed. It has no clock and does no I/O.

Speed has no sign, and the brake is the reverse gear, so braking a car that rolls backwards makes it
faster. A car that gains speed past its target is either on a descent or rolling back. One short
pulse of throttle tells which: it slows only the second.
"""

import math
from enum import Enum, auto

from recording.vehicle import REVERSES_BELOW_MPH

_IN_DOUBT_FOR_S = 3.0  # By then the loop would have driven a reversing car away from its target.
_CLEAR_CHANGE_MPH = 0.25
_PULSE_S = 0.25
_UNMEASURED_LAG_S = 0.45
_CLIMBS_ANY_HILL = 0.7  # Of full throttle.


class Finding(Enum):
    IN_DOUBT = auto()
    PROBING = auto()
    FORWARDS = auto()
    """Or too slow to matter here: the crawl law follows the direction itself."""
    BACKWARDS = auto()
    """For one frame."""


class DirectionCheck:
    def __init__(self) -> None:
        self.finding = Finding.IN_DOUBT
        self._since_s: float | None = None
        self._lowest_mph = math.inf
        self._highest_mph = 0.0
        self._pulling_since_s = math.inf

    def probe_throttle(self, now_s: float) -> float:
        assert self._since_s is not None
        return float(now_s - self._since_s < _PULSE_S)

    def update(
        self, speed_mph: float, target_mph: float, effort: float, lag_s: float, now_s: float
    ) -> None:
        if self._since_s is None:
            self._since_s = now_s
        age_s = now_s - self._since_s
        lag_s = lag_s or _UNMEASURED_LAG_S
        if self.finding is Finding.BACKWARDS:
            self.finding = Finding.FORWARDS
        elif self.finding is Finding.PROBING:
            if speed_mph < self._highest_mph - _CLEAR_CHANGE_MPH:
                self.finding = Finding.BACKWARDS
            elif age_s > _PULSE_S + lag_s:
                self.finding = Finding.FORWARDS
        elif self.finding is Finding.IN_DOUBT:
            has_gained = speed_mph > self._lowest_mph + _CLEAR_CHANGE_MPH
            is_too_fast = speed_mph > max(target_mph, REVERSES_BELOW_MPH)
            is_pulling = effort > _CLIMBS_ANY_HILL
            self._pulling_since_s = min(self._pulling_since_s, now_s) if is_pulling else math.inf
            obeys_throttle = now_s - self._pulling_since_s > lag_s and speed_mph > self._highest_mph
            if age_s > _IN_DOUBT_FOR_S or obeys_throttle:
                self.finding = Finding.FORWARDS
            elif has_gained and is_too_fast:
                self.finding = Finding.PROBING
                self._since_s = now_s
                self._highest_mph = 0.0
        self._lowest_mph = min(self._lowest_mph, speed_mph)
        self._highest_mph = max(self._highest_mph, speed_mph)
