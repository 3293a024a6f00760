"""Recording runs on a thread of its own: a slow or full disk costs frames, never replies."""

import logging
import queue
import threading
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from plumbing.errors import UserError, one_line
from recording.writer import RecordingWriter, holds_foreign_recording
from sim_gateway import metrics

_BACKLOG_FRAMES = 1024
_FLUSH_S = 3.0
log = logging.getLogger(__name__)


class Shot(NamedTuple):
    car: int
    timestamp: float
    jpeg: bytes
    steering: float
    throttle: float
    speed_mph: float


class Recorder:
    """Car 1 goes into the folder, after any earlier run of ours. Car N goes into `car-N` in it."""

    def __init__(self, folder: Path) -> None:
        if holds_foreign_recording(folder):  # A model's driving must not mix into a person's.
            folder /= f"run-{datetime.now():%Y%m%d-%H%M%S}"
        self._folder = folder
        try:
            self._writers = {1: RecordingWriter(folder)}
        except OSError as error:
            raise UserError(f"cannot record into {folder}: {error.strerror}") from error
        self._backlog: queue.Queue[Shot | None] = queue.Queue(_BACKLOG_FRAMES)
        self._is_failing = False
        self._thread = threading.Thread(target=self._write_all, name="recorder", daemon=True)
        self._thread.start()
        log.info("recording into %s", folder)

    def add(self, shot: Shot) -> None:
        try:
            self._backlog.put_nowait(shot)
        except queue.Full:
            metrics.DROPPED.inc()

    def close(self) -> None:
        try:
            self._backlog.put(None, timeout=_FLUSH_S)
        except queue.Full:
            return
        self._thread.join(_FLUSH_S)

    def _write_all(self) -> None:
        while shot := self._backlog.get():
            try:
                self._write(shot)
            except (OSError, ValueError, OverflowError) as error:
                metrics.FAILED.inc()
                self._writers.pop(shot.car, None)  # Its folder may have to be made again.
                if not self._is_failing:
                    log.error("cannot record (%s); driving goes on", one_line(error))
                self._is_failing = True
            else:
                metrics.WRITTEN.inc()
                if self._is_failing:
                    log.info("recording again")
                self._is_failing = False

    def _write(self, shot: Shot) -> None:
        if shot.car not in self._writers:
            subfolder = "" if shot.car == 1 else f"car-{shot.car}"
            self._writers[shot.car] = RecordingWriter(self._folder / subfolder)
        moment = datetime.fromtimestamp(shot.timestamp)
        self._writers[shot.car].append(
            moment, [shot.jpeg], shot.steering, shot.throttle, shot.speed_mph
        )
