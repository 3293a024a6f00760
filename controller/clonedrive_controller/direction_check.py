"""Which way a car is going when it is handed over at speed. It has no clock and does no I/O.

Speed has no sign, and the brake is the reverse gear, so braking a car that rolls backwards makes it
faster. A car that gains speed past its target is either on a descent or rolling back. Throttle
tells which: it slows only the second. So the acceleration is fitted to the throttle, for each
likely delay. If the throttle has varied too little for that, one short pulse is added.
"""

import math
import statistics
from enum import Enum, auto

from clonedrive_core.recording.timeline import Timeline
from clonedrive_core.recording.vehicle import REVERSES_BELOW_MPH, TOP_SPEED_MPH

_IN_DOUBT_FOR_S = 3.0  # By then the loop would have driven a reversing car away from its target.
_CLEAR_GAIN_MPH = 0.25
_PAST_THE_TARGET_MPH = 0.15  # A car that is settling on its target gets no further.
_PULSE_S = 0.25
_DELAYS_TRIED = 10
_SHORTEST_STEP_S = 0.04  # The simulator's events can come in pairs, with one speed.
_FEWEST_STEPS = 3
_CLEAR_RANGE_MPH_PER_S = 4.0  # Of the acceleration. A change of slope gives less in this time.
_LEAST_THROTTLE_RANGE = 0.05
_CLEAR_CORRELATION = 0.8
_CLEAR_LEAD = 0.15  # Over the best fit for the other direction.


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
        self._throttles = Timeline(-math.inf, 0.0)
        self._times_s: list[float] = []
        self._speeds_mph: list[float] = []
        self._probed_at_s = math.inf

    def probe_throttle(self, now_s: float) -> float:
        return float(now_s - self._probed_at_s < _PULSE_S)

    def sent(self, now_s: float, throttle: float) -> None:
        if now_s - self._throttles.latest_s >= _SHORTEST_STEP_S / 2:  # A timeline is bounded.
            self._throttles.add(now_s, throttle)

    def update(self, speed_mph: float, target_mph: float, lag_s: float, now_s: float) -> None:
        """Take in one frame. `lag_s` is the longest that a throttle may take to act."""
        if self.finding in (Finding.BACKWARDS, Finding.FORWARDS):
            self.finding = Finding.FORWARDS
            return
        if self._times_s and now_s - self._times_s[-1] < _SHORTEST_STEP_S:
            return
        self._times_s.append(now_s)
        self._speeds_mph.append(speed_mph)
        if self.finding is Finding.PROBING:
            is_over = now_s - self._probed_at_s > _PULSE_S + lag_s
            self.finding = self._fit(lag_s) or (Finding.FORWARDS if is_over else Finding.PROBING)
        elif now_s - self._times_s[0] > _IN_DOUBT_FOR_S:
            self.finding = Finding.FORWARDS
        elif self._is_running_away(speed_mph, target_mph):
            is_forwards = self._fit(lag_s) is Finding.FORWARDS
            self.finding = Finding.FORWARDS if is_forwards else Finding.PROBING
            self._probed_at_s = now_s

    def _is_running_away(self, speed_mph: float, target_mph: float) -> bool:
        has_gained = speed_mph > min(self._speeds_mph) + _CLEAR_GAIN_MPH
        too_fast_mph = max(target_mph + _PAST_THE_TARGET_MPH, REVERSES_BELOW_MPH)
        return has_gained and too_fast_mph < speed_mph < TOP_SPEED_MPH  # There, no pulse shows.

    def _fit(self, lag_s: float) -> Finding | None:
        """Return the direction, if the speeds so far show it clearly."""
        times_s = self._times_s
        speeds_mph = self._speeds_mph
        steps = range(1, len(times_s))
        rates = [
            (speeds_mph[at] - speeds_mph[at - 1]) / (times_s[at] - times_s[at - 1]) for at in steps
        ]
        if len(rates) < _FEWEST_STEPS or max(rates) - min(rates) < _CLEAR_RANGE_MPH_PER_S:
            return None
        fits = [0.0]
        for number in range(_DELAYS_TRIED):
            delay_s = lag_s * number / (_DELAYS_TRIED - 1)
            acting = [
                self._throttles.mean(times_s[at - 1] - delay_s, times_s[at] - delay_s)
                for at in steps
            ]
            if max(acting) - min(acting) > _LEAST_THROTTLE_RANGE:
                fits.append(statistics.correlation(acting, rates))
        forwards = max(fits)
        backwards = -min(fits)
        if max(forwards, backwards) < _CLEAR_CORRELATION or abs(forwards - backwards) < _CLEAR_LEAD:
            return None
        return Finding.FORWARDS if forwards > backwards else Finding.BACKWARDS
