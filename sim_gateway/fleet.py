"""The cars that are connected."""

import itertools
import logging
import threading

from sim_gateway import metrics
from sim_gateway.back_ends import BackEnds, CarLink
from sim_gateway.drive import Drive
from sim_gateway.recorder import Recorder

MAX_CARS = 256
log = logging.getLogger(__name__)


class Fleet:
    def __init__(self, back_ends: BackEnds, recorder: Recorder | None) -> None:
        self._back_ends, self._recorder = back_ends, recorder
        self._drives: dict[str, Drive] = {}
        self._lock = threading.Lock()
        metrics.CARS.set_function(lambda: len(self._drives))
        metrics.CARS_IN_FAIL_SAFE.set_function(lambda: sum(bool(d.fault) for d in self.drives()))

    def drives(self) -> list[Drive]:
        return sorted(self._drives.copy().values(), key=lambda drive: drive.number)

    def drive_of(self, connection: str) -> Drive | None:
        return self._drives.get(connection)

    def join(self, connection: str) -> bool:
        """Give it the lowest free number, so that a car that reconnects is the same car."""
        with self._lock:
            if len(self._drives) >= MAX_CARS:
                return False
            taken = {drive.number for drive in self._drives.values()}
            number = next(free for free in itertools.count(1) if free not in taken)
            self._drives[connection] = Drive(number, CarLink(self._back_ends), self._recorder)
        log.info("car %d connected", number)
        return True

    def leave(self, connection: str) -> None:
        if drive := self._drives.get(connection):
            drive.close()
            self._drives.pop(connection, None)
            log.info("car %d left", drive.number)
