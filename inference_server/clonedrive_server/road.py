"""The road monitor as the server runs it. Its failure never stops the steering."""

import logging
import math
import time

from clonedrive_core.model_file.road_monitor import RoadMonitor
from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.recording.frames import Image
from clonedrive_core.recording.road_position import RoadPosition
from clonedrive_protos.steering_pb2 import RoadReading
from clonedrive_server import metrics

_OUTCOMES = {
    outcome: metrics.ROAD_READINGS.labels(outcome)
    for outcome in ("known", "unknown", "failed", "skipped")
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

    def position(self, frame: Image) -> RoadPosition | None:
        """Return the car's position, or None if it is unknown or the monitor is off or failing."""
        if self._monitor is None:
            return None
        try:
            position = self._monitor.read(frame)
            if position and not math.isfinite(sum(position)):
                raise UserError("its answer is not a finite number")
        except Exception as error:  # Whatever it is, the car must still get its steering.
            self._note_failure(error)
            return None
        self._has_failed = False
        return position

    def read_into(self, reading: RoadReading, frame: Image) -> None:
        if not self.is_on:
            reading.SetInParent()
            return
        started_s = time.perf_counter()
        if position := self.position(frame):
            reading.status = RoadReading.STATUS_KNOWN
            reading.offset_m = position.offset_m
            reading.heading_rad = position.heading_rad
            reading.half_width_m = position.half_width_m
            reading.curvature_per_m = position.curvature_per_m
            _OUTCOMES["known"].inc()
        elif self._has_failed:
            reading.status = RoadReading.STATUS_FAILED
            _OUTCOMES["failed"].inc()
        else:
            reading.status = RoadReading.STATUS_UNKNOWN
            _OUTCOMES["unknown"].inc()
        metrics.ROAD_SECONDS.observe(time.perf_counter() - started_s)

    def note_skipped(self) -> None:
        _OUTCOMES["skipped"].inc()

    def _note_failure(self, error: Exception) -> None:
        if not self._has_failed:
            log.error("the road monitor has failed, and steering goes on: %s", one_line(error))
        self._has_failed = True
