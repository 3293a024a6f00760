"""Recording runs on a thread of its own: a slow or full disk costs frames, never replies."""

import logging
import queue
import threading
from datetime import datetime
from pathlib import Path

from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.plumbing.naming import first_free_name
from clonedrive_core.recording.writer import RecordingWriter, holds_foreign_recording
from clonedrive_gateway import metrics
from clonedrive_gateway.driving.moment import Moment
from clonedrive_gateway.driving.recorders.disk import NearlyFullError, check_room
from clonedrive_gateway.driving.recorders.run_counts import Runs

_BACKLOG_FRAMES = 1024  # About 15 MB, and most of a minute of a stalled disk.
_FLUSH_S = 3.0  # A disk that hangs must not keep the gateway from stopping.
log = logging.getLogger(__name__)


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
        self.runs = Runs(self._given or runs)
        self.fault = ""
        self._writers: dict[Path, RecordingWriter] = {}
        self._backlog = queue.Queue[tuple[Path, int, Moment] | threading.Event](_BACKLOG_FRAMES)
        self._switching = threading.Lock()
        threading.Thread(target=self._write_all, name="recorder", daemon=True).start()
        if folder and not is_stopped:
            self.start()

    def start(self) -> None:
        with self._switching:
            if self.folder:
                return
            folder = self._given or _new_run_in(self._runs)
            try:
                self._writers = {folder: RecordingWriter(folder)}
            except OSError as error:
                raise UserError(f"cannot record into {folder}: {error.strerror}") from error
            self.runs.counts_of(folder)
            self.fault = ""
            self.folder = folder
            log.info("recording into %s", folder)

    def add(self, car: int, moment: Moment) -> None:
        if (folder := self.folder) and _is_worth_keeping(moment):
            try:
                self._backlog.put_nowait((folder, car, moment))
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

    def _write(self, run: Path, car: int, moment: Moment) -> None:
        folder = run if car == 1 else run / f"car-{car}"
        try:
            # One that fails is not put back, as its folder may have to be made again.
            writer = self._writers.pop(folder, None) or RecordingWriter(folder)
            check_room(folder)
            writer.append_driven(moment.jpeg, moment.facts())
        except NearlyFullError as error:
            metrics.FAILED.inc()
            if self.folder == run:
                self.folder = None
                self.fault = f"the recording has stopped, as {error}"
                log.error("%s; driving goes on", self.fault)
            return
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
        counts = self.runs.counts_of(run)
        counts.frames += 1
        counts.frames_by_person += moment.command.authority == "person"
        counts.frames_by_safety_driver += moment.command.authority == "safety_driver"


def _is_worth_keeping(moment: Moment) -> bool:
    is_telling = moment.command.authority in ("person", "safety_driver") or bool(moment.events)
    return bool(moment.jpeg) and (is_telling or not moment.faults)


def _new_run_in(parent: Path) -> Path:
    name = f"run-{datetime.now():%Y%m%d-%H%M%S}"
    return parent / first_free_name(name, lambda candidate: (parent / candidate).exists())
