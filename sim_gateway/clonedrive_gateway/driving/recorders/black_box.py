"""One car's last seconds, held in memory until an event makes them an incident."""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from clonedrive_gateway.driving.moment import Moment

_BEFORE_S = 10.0
_AFTER_S = 2.0
_LONGEST_S = 30.0  # A car that is always in trouble makes one incident after another.
_SILENT_AFTER_S = 3.0  # A car that sends no more frames has had all of its incident.
_BYTES_A_MOMENT = 1000  # Besides its image.
_OPEN_TIMES_THE_ROOM = 3


class Clip(NamedTuple):
    car: int
    moments: Sequence[Moment]
    first_new: int
    """The events before this moment are an earlier incident's."""
    size_bytes: int


class BlackBox:
    def __init__(self, car: int, save: Callable[[Clip], None]) -> None:
        self._car = car
        self._save = save
        self._moments: deque[Moment] = deque()
        self._size_bytes = 0
        self._first_new = 0
        self._ends_s: float | None = None
        """On the car's clock. None while nothing has happened."""
        self._lock = threading.Lock()

    def add(self, moment: Moment, room_bytes: int) -> None:
        with self._lock:
            moments = self._moments
            if moments and not 0 <= moment.now_s - moments[-1].now_s <= _BEFORE_S:
                self._close()
                moments.clear()
                self._size_bytes = 0
            moments.append(moment)
            self._size_bytes += len(moment.jpeg) + _BYTES_A_MOMENT
            if self._ends_s is None:
                self._forget(moment.now_s - _BEFORE_S, room_bytes)
                self._first_new = len(moments) - 1
            if moment.events:
                self._ends_s = min(moment.now_s + _AFTER_S, moments[0].now_s + _LONGEST_S)
            is_full = self._size_bytes > _OPEN_TIMES_THE_ROOM * room_bytes
            if self._ends_s is not None and (moment.now_s >= self._ends_s or is_full):
                self._close()

    def close(self) -> None:
        with self._lock:
            self._close()

    def close_if_silent(self) -> None:
        with self._lock:
            if self._moments and time.perf_counter() - self._moments[-1].heard_s > _SILENT_AFTER_S:
                self._close()

    def _forget(self, before_s: float, room_bytes: int) -> None:
        moments = self._moments
        while len(moments) > 1 and (moments[0].now_s < before_s or self._size_bytes > room_bytes):
            self._size_bytes -= len(moments.popleft().jpeg) + _BYTES_A_MOMENT

    def _close(self) -> None:
        if self._ends_s is not None:
            self._ends_s = None
            self._save(Clip(self._car, list(self._moments), self._first_new, self._size_bytes))
