"""Saving incidents on a thread of its own, within limits on memory and on the disk."""

import logging
import queue
import shutil
import tempfile
import threading
import time
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import get_args

from msgspec.structs import replace

from clonedrive_core.plumbing.errors import one_line
from clonedrive_core.plumbing.files import MEGABYTE
from clonedrive_core.plumbing.naming import first_free_name
from clonedrive_core.recording.frame_facts import EventKind
from clonedrive_core.recording.incidents.cause import cause_of
from clonedrive_core.recording.incidents.folder import (
    Incident,
    incident_folders,
    is_kept,
    write_incident,
)
from clonedrive_core.recording.writer import RecordingWriter
from clonedrive_gateway import metrics
from clonedrive_gateway.driving.moment import Moment
from clonedrive_gateway.driving.recorders.black_box import BlackBox, Clip
from clonedrive_gateway.driving.recorders.disk import check_room

_MEMORY_BYTES = 128 * MEGABYTE  # For all cars' last seconds.
_MOST_BYTES_A_CAR = 16 * MEGABYTE  # Ten seconds of the fastest simulator.
_BACKLOG_BYTES = 64 * MEGABYTE
_REST_A_FRAME_S = 0.002  # So that many cars in trouble cannot take the others' time.
_LOOK_EVERY_S = 0.5
_FLUSH_S = 3.0
_PARTIAL = ".partial-"
_ABANDONED_AFTER_S = 3600
_GRAVEST_FIRST = get_args(EventKind)
log = logging.getLogger(__name__)


class IncidentKeeper:
    def __init__(self, folder: Path, most_bytes: int) -> None:
        self.folder = folder
        self.is_on = most_bytes > 0
        self.fault = ""
        self.room_bytes = _MOST_BYTES_A_CAR
        """For each car's black box."""
        self._most_bytes = most_bytes
        self._boxes: set[BlackBox] = set()
        self._backlog = queue.SimpleQueue[Clip | None]()
        self._backlog_bytes = 0
        self._sizes_bytes: dict[Path, int] = {}
        self._lock = threading.Lock()
        self._is_closing = False
        self._thread = threading.Thread(target=self._save_all, name="incidents", daemon=True)
        self._thread.start()

    def box_for(self, car: int) -> BlackBox:
        box = BlackBox(car, self._take)
        self._boxes.add(box)
        self._share_the_memory()
        return box

    def release(self, box: BlackBox) -> None:
        box.close()
        self._boxes.discard(box)
        self._share_the_memory()

    def close(self) -> None:
        """Save what is open, unless the disk hangs."""
        self._is_closing = True
        for box in self._boxes.copy():
            box.close()
        self._backlog.put(None)
        self._thread.join(_FLUSH_S)

    def _share_the_memory(self) -> None:
        self.room_bytes = min(_MEMORY_BYTES // max(len(self._boxes), 1), _MOST_BYTES_A_CAR)

    def _take(self, clip: Clip) -> None:
        with self._lock:
            if self._backlog_bytes + clip.size_bytes > _BACKLOG_BYTES:
                metrics.LOST_INCIDENTS.inc()
                return
            self._backlog_bytes += clip.size_bytes
        self._backlog.put(clip)

    def _save_all(self) -> None:
        while True:
            for box in self._boxes.copy():
                box.close_if_silent()
            with suppress(queue.Empty):
                if (clip := self._backlog.get(timeout=_LOOK_EVERY_S)) is None:
                    return
                self._try_to_save(clip)
                with self._lock:
                    self._backlog_bytes -= clip.size_bytes

    def _try_to_save(self, clip: Clip) -> None:
        try:
            self._save(clip)
            self.fault = ""
        except Exception as error:  # Whatever it is, the next incident must still be tried.
            metrics.LOST_INCIDENTS.inc()
            if not self.fault:
                log.error("cannot save an incident in %s: %s", self.folder, one_line(error))
            self.fault = one_line(error)

    def _save(self, clip: Clip) -> None:
        incident = _described(clip)
        self.folder.mkdir(parents=True, exist_ok=True)
        self._make_room(clip.size_bytes)
        check_room(self.folder, spare_share=0.5)  # A run stops first.
        with tempfile.TemporaryDirectory(prefix=_PARTIAL, dir=self.folder) as scratch:
            partial = Path(scratch, "incident", "files")
            self._write_frames(clip, partial)
            write_incident(partial, incident)
            wanted = f"{datetime.fromisoformat(incident.time):%Y%m%d-%H%M%S}-{incident.kind}"
            name = first_free_name(wanted.replace("_", "-"), lambda n: (self.folder / n).exists())
            partial.rename(self.folder / name)
        metrics.INCIDENTS.labels(incident.kind, incident.cause).inc()
        fields = {"car": clip.car, "model": incident.model}
        log.info("kept %s. %s", self.folder / name, incident.explanation, extra=fields)

    def _write_frames(self, clip: Clip, folder: Path) -> None:
        writer = RecordingWriter(folder)
        jpeg = next((moment.jpeg for moment in clip.moments if moment.jpeg), b"")
        for moment in clip.moments:
            jpeg = moment.jpeg or jpeg  # In place of an image that could not be read.
            writer.append_driven(jpeg, moment.facts())
            if not self._is_closing:
                time.sleep(_REST_A_FRAME_S)

    def _make_room(self, needed_bytes: int) -> None:
        """Delete the oldest that nobody has marked to keep."""
        for partial in self.folder.glob(f"{_PARTIAL}*"):  # Of a gateway that was killed.
            if time.time() - partial.stat().st_mtime > _ABANDONED_AFTER_S:
                shutil.rmtree(partial, ignore_errors=True)
        folders = [path for path in incident_folders(self.folder) if path != self.folder]
        self._sizes_bytes = {
            folder: self._sizes_bytes.get(folder) or _size_bytes(folder)
            for folder in folders
            if not is_kept(folder)
        }
        excess_bytes = sum(self._sizes_bytes.values()) + needed_bytes - self._most_bytes
        for folder, size_bytes in self._sizes_bytes.items():
            if excess_bytes > 0:
                shutil.rmtree(folder, ignore_errors=True)
                excess_bytes -= size_bytes


def _size_bytes(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())


def _described(clip: Clip) -> Incident:
    moments = clip.moments
    events = [
        replace(event, row=row)
        for row in range(clip.first_new, len(moments))
        for event in moments[row].events
    ]
    gravest = min(events, key=lambda event: _GRAVEST_FIRST.index(event.kind))
    then = moments[gravest.row]
    own = (
        moment for moment in reversed(moments[: gravest.row + 1]) if moment.model == gravest.model
    )
    cause = cause_of(list(map(Moment.facts, moments)), gravest)
    return Incident(
        kind=gravest.kind,
        time=datetime.fromtimestamp(gravest.time_s).astimezone().isoformat(timespec="seconds"),
        car=clip.car,
        model=gravest.model,
        sha256=next(own, then).sha256,
        speed_mph=then.speed_mph,
        lag_s=then.lag_s,
        cause=cause.kind,
        explanation=cause.explanation,
        seconds=moments[-1].now_s - moments[0].now_s,
        frames=len(moments),
        events=events,
    )
