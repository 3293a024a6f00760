"""Noticing that the speed swings about its target, as when the lag is too long for the gains."""

import math

_CLEAR_ERROR_MPH = 0.4  # More than the speed's noise.
_LONGEST_HALF_SWING_S = 1.6  # Hills come more slowly than this.
_HALF_SWINGS = 3  # One overshoot is no swinging.


class SwingDetector:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._side = 0.0
        self._crossed_s = -math.inf
        self._crossings = 0

    def update(self, error_mph: float, now_s: float) -> bool:
        if abs(error_mph) > _CLEAR_ERROR_MPH and error_mph * self._side <= 0:
            is_quick = now_s - self._crossed_s < _LONGEST_HALF_SWING_S
            self._crossings = self._crossings + 1 if is_quick else 0
            self._side = math.copysign(1, error_mph)
            self._crossed_s = now_s
        return self._crossings >= _HALF_SWINGS
