"""A car's time: its own if its events carry one, and otherwise when they arrive."""

import time

_PAUSE_S = 2.0  # A longer gap between frames is a pause, and no driving.
_MOST_EVENTS_A_MOMENT = 3  # Events come in pairs. More with one time mean a frozen clock.


class CarClock:
    def __init__(self) -> None:
        self.now_s = 0.0
        self.step_s = 0.0
        self._offset_s = 0.0
        self._own_s: float | None = None
        self._events = 0
        self._to_timestamp_s: float | None = None

    def update(self, heard_s: float, own_s: float | None) -> None:
        self._events = self._events + 1 if own_s == self._own_s else 1
        self._own_s = own_s
        if own_s is None or self._events > _MOST_EVENTS_A_MOMENT:
            now_s = heard_s + self._offset_s
        else:
            now_s = own_s
            self._offset_s = own_s - heard_s
        self.step_s = now_s - self.now_s if 0 <= now_s - self.now_s <= _PAUSE_S else 0.0
        self.now_s = now_s

    def timestamp(self) -> float:
        """Return the car's time as a date, which runs at the car's pace."""
        if self._to_timestamp_s is None:
            self._to_timestamp_s = time.time() - self.now_s
        return self.now_s + self._to_timestamp_s
