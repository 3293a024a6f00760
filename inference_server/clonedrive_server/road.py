"""The road monitor as the server runs it. Its failure never stops the steering."""

import logging
import math
import time

from clonedrive_core.model_file.road_monitor import RoadMonitor
from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.recording.frames import Image
from clonedrive_core.recording.road_position import RoadPosition
from clonedrive_server import metrics
from clonedrive_server.frame import Reading

_OUTCOMES = {
    outcome: metrics.ROAD_READINGS.labels(outcome) for outcome in ("known", "unknown", "failed")
}

log = logging.getLogger(__name__)


class RoadReader:
    def __init__(self, is_on: bool) -> None:
        self.is_on = is_on
        self._monitor: RoadMonitor | None = None
        self._has_failed = False
        try:
            self._monitor = RoadMonitor() if is_on else None
        except (UserError, OSError) as error:
            self._note_failure(error)

    @property
    def status(self) -> str:
        return "failed" if self._has_failed else "on" if self.is_on else "off"

    def read(self, frames: Image) -> list[Reading]:
        if not self.is_on:
            return [Reading("off")] * len(frames)
        started_s = time.perf_counter()
        positions = self._positions(frames)
        if positions is None:
            _OUTCOMES["failed"].inc(len(frames))
            return [Reading("failed")] * len(frames)
        if unknown := positions.count(None):
            _OUTCOMES["unknown"].inc(unknown)
        _OUTCOMES["known"].inc(len(frames) - unknown)
        metrics.ROAD_SECONDS.observe((time.perf_counter() - started_s) / len(frames))
        return [Reading("known" if position else "unknown", position) for position in positions]

    def _positions(self, frames: Image) -> list[RoadPosition | None] | None:
        """Return None if the monitor is failing."""
        if self._monitor is None:
            return None
        try:
            positions = self._monitor.read_all(frames)
            if not all(math.isfinite(sum(position)) for position in positions if position):
                raise UserError("its answer is not a finite number")
        except Exception as error:  # Whatever it is, the car must still get its steering.
            self._note_failure(error)
            return None
        self._has_failed = False
        return positions

    def _note_failure(self, error: Exception) -> None:
        if not self._has_failed:
            log.error("the road monitor has failed, and steering goes on: %s", one_line(error))
        self._has_failed = True
