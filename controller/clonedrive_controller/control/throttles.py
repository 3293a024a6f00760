"""The throttles that a car was sent. The two signs act differently, so they are kept apart."""

import math
from typing import NamedTuple

from clonedrive_core.car.timeline import Timeline


class Pedalling(NamedTuple):
    """The means of the throttle's positive part and of its negative part."""

    drive: float
    brake: float


class Throttles:
    def __init__(self) -> None:
        self._drive = Timeline(-math.inf, 0.0)
        self._brake = Timeline(-math.inf, 0.0)
        self._last = 0.0

    def add(self, time_s: float, throttle: float) -> None:
        if max(throttle, 0.0) != max(self._last, 0.0):
            self._drive.add(time_s, max(throttle, 0.0))
        if min(throttle, 0.0) != min(self._last, 0.0):
            self._brake.add(time_s, max(-throttle, 0.0))
        self._last = throttle

    def mean(self, start_s: float, end_s: float) -> Pedalling:
        return Pedalling(self._drive.mean(start_s, end_s), self._brake.mean(start_s, end_s))
