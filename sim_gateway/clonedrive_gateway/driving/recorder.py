"""Recording runs on a thread of its own: a slow or full disk costs frames, never replies."""

import logging
import queue
import threading
from collections import deque
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.plumbing.naming import first_free_name
from clonedrive_core.recording.road_position import RoadPosition
from clonedrive_core.recording.writer import RecordingWriter, holds_foreign_recording
from clonedrive_gateway import metrics
from clonedrive_gateway.driving.moment import Moment
from clonedrive_gateway.driving.run_counts import RunCounts, runs_in

_BACKLOG_FRAMES = 1024  # About 15 MB, and most of a minute of a stalled disk.
_FLUSH_S = 3.0  # A disk that hangs must not keep the gateway from stopping.
_RUNS_KEPT = 3
log = logging.getLogger(__name__)


class RecordedFrame(NamedTuple):
    car: int
    timestamp: float
    jpeg: bytes
    steering: float
    throttle: float
    speed_mph: float
    by_person: bool = False
    by_safety_driver: bool = False
    position: RoadPosition | None = None


class Recorder:
    """Car 1 goes into the folder, after any earlier run of ours. Car N goes into `car-N` in it.

    Given a folder, it records there from the start. Otherwise each start makes a new one in `runs`.
    """

    def __init__(
        self, folder: Path | None, runs: Path = Path("runs"), is_stopped: bool = False
    ) -> None:
        # A model's driving must not mix into a person's own recording.
        is_taken = folder is not None and holds_foreign_recording(folder)
        self._given = _new_run_in(folder) if folder and is_taken else folder
        self._runs = runs
        self.folder: Path | None = None
        """Where frames go now; None while it is stopped."""
        self.runs = deque(runs_in(self._given or runs, _RUNS_KEPT), maxlen=_RUNS_KEPT)
        """The latest, oldest first. They are found on the disk, so that a restart loses none."""
        self.fault = ""
        self._writers: dict[Path, RecordingWriter] = {}
        self._backlog = queue.Queue[tuple[Path, RecordedFrame] | threading.Event](_BACKLOG_FRAMES)
        self._switching = threading.Lock()
        threading.Thread(target=self._write_all, name="recorder", daemon=True).start()
        if folder and not is_stopped:
            self.start()

    @property
    def latest_folder(self) -> Path | None:
        return self.runs[-1].folder if self.runs else None

    def start(self) -> None:
        with self._switching:
            if self.folder:
                return
            folder = self._given or _new_run_in(self._runs)
            try:
                self._writers = {folder: RecordingWriter(folder)}
            except OSError as error:
                raise UserError(f"cannot record into {folder}: {error.strerror}") from error
            if folder != self.latest_folder:
                self.runs.append(RunCounts(folder))
            self.fault = ""
            self.folder = folder
            log.info("recording into %s", folder)

    def add(self, car: int, moment: Moment) -> None:
        command = moment.command
        is_corrected = command.authority in ("person", "safety_driver") and bool(moment.jpeg)
        if (folder := self.folder) and (is_corrected or not moment.faults):
            frame = RecordedFrame(
                car,
                moment.timestamp_s,
                moment.jpeg,
                command.steering,
                command.throttle,
                moment.speed_mph,
                command.authority == "person",
                command.authority == "safety_driver",
                moment.position,
            )
            try:
                self._backlog.put_nowait((folder, frame))
            except queue.Full:
                metrics.DROPPED.inc()

    def close(self) -> None:
        """Stop, and wait a little for the backlog, so that the run can be read at once."""
        with self._switching:
            self.folder = None
            written = threading.Event()
            try:
                self._backlog.put(written, timeout=_FLUSH_S)
            except queue.Full:
                return
            written.wait(_FLUSH_S)

    def _write_all(self) -> None:
        while True:
            item = self._backlog.get()
            if isinstance(item, threading.Event):
                item.set()
            else:
                self._write(*item)

    def _write(self, run: Path, frame: RecordedFrame) -> None:
        folder = run if frame.car == 1 else run / f"car-{frame.car}"
        try:
            # One that fails is not put back, as its folder may have to be made again.
            writer = self._writers.pop(folder, None) or RecordingWriter(folder)
            moment = datetime.fromtimestamp(frame.timestamp)
            writer.append(
                moment,
                [frame.jpeg],
                steering=frame.steering,
                throttle=frame.throttle,
                speed_mph=frame.speed_mph,
                by_person=frame.by_person,
                by_safety_driver=frame.by_safety_driver,
                position=frame.position,
            )
        except (OSError, ValueError, OverflowError) as error:
            metrics.FAILED.inc()
            if not self.fault:
                log.error("cannot record (%s); driving goes on", one_line(error))
            self.fault = one_line(error)
            return
        metrics.WRITTEN.inc()
        if self.fault:
            log.info("recording again")
        self._writers[folder] = writer
        self.fault = ""
        counts = self.runs[-1]
        counts.frames += 1
        counts.frames_by_person += frame.by_person
        counts.frames_by_safety_driver += frame.by_safety_driver


def _new_run_in(parent: Path) -> Path:
    name = f"run-{datetime.now():%Y%m%d-%H%M%S}"
    return parent / first_free_name(name, lambda candidate: (parent / candidate).exists())
