"""Writing a recording in the simulator's own format, so that every tool for it reads ours."""

import json
import os
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

import msgspec

from clonedrive_core.plumbing.files import write_atomically
from clonedrive_core.recording.frame_facts import FACTS_NAME, FrameFacts
from clonedrive_core.recording.logs.header import CAMERAS
from clonedrive_core.recording.logs.sources import IMAGE_FOLDER, LOG_NAME
from clonedrive_core.recording.logs.timestamps import frame_name

RUN_FORMAT_VERSION = 2
RUN_MARKER = "run.json"
FEWEST_TAKEN_OVER_FRAMES = 30  # To learn from.
_MILLISECOND = timedelta(milliseconds=1)
_CLOCK_SET_BACK = timedelta(seconds=0.5)
_BREAK = timedelta(seconds=2)  # A reader takes this for a pause.


def holds_foreign_recording(folder: Path) -> bool:
    signs = (IMAGE_FOLDER, "*.csv", "*.zip", f"*/{LOG_NAME}")
    return not (folder / RUN_MARKER).exists() and any(any(folder.glob(sign)) for sign in signs)


class RecordingWriter:
    """Appends rows. Images go first, so that a crash leaves at worst an image with no row."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._last_moment = datetime.min
        self._shift = timedelta()
        (folder / IMAGE_FOLDER).mkdir(parents=True, exist_ok=True)
        marker = json.dumps({"format_version": RUN_FORMAT_VERSION})
        write_atomically(folder / RUN_MARKER, marker + "\n")
        for name in (LOG_NAME, FACTS_NAME):
            if _ends_in_mid_line(folder / name):  # After a power cut; our line must not join it.
                _append_whole(folder / name, b"\n")

    def append(
        self,
        moment: datetime,
        jpegs: Sequence[bytes],
        steering: float,
        throttle: float,
        speed_mph: float,
    ) -> None:
        """Write one row. `jpegs` is the centre image alone, or centre, left and right."""
        self._append_row(self._write_images(moment, jpegs), steering, throttle, speed_mph)

    def append_driven(self, jpeg: bytes, facts: FrameFacts) -> None:
        """Write one row of a drive through the gateway, with its facts."""
        (name,) = self._write_images(datetime.fromtimestamp(facts.time_s), [jpeg])
        line = msgspec.json.encode(msgspec.structs.replace(facts, image=name))
        _append_whole(self._folder / FACTS_NAME, line + b"\n")
        self._append_row([name], facts.steering, facts.throttle, facts.speed_mph)

    def _write_images(self, moment: datetime, jpegs: Sequence[bytes]) -> list[str]:
        # A car that was faster than real time has used the times of the next one's frames.
        if moment + self._shift + _CLOCK_SET_BACK < self._last_moment:
            self._shift = self._last_moment + _BREAK - moment
        # Two frames can arrive within the millisecond that a name resolves.
        moment = max(moment + self._shift, self._last_moment + _MILLISECOND)
        while (self._folder / IMAGE_FOLDER / frame_name(CAMERAS[0], moment)).exists():
            moment += _MILLISECOND
        self._last_moment = moment
        names = [frame_name(camera, moment) for camera in CAMERAS[: len(jpegs)]]
        for name, jpeg in zip(names, jpegs, strict=True):
            _append_whole(self._folder / IMAGE_FOLDER / name, jpeg)
        return names

    def _append_row(
        self, names: list[str], steering: float, throttle: float, speed_mph: float
    ) -> None:
        paths = [f"{IMAGE_FOLDER}/{name}" for name in names] + [""] * (len(CAMERAS) - len(names))
        values = (steering, max(0.0, throttle), max(0.0, -throttle), speed_mph)
        line = ",".join([*paths, *(f"{value:.5f}" for value in values)]) + "\n"
        _append_whole(self._folder / LOG_NAME, line.encode())


def _ends_in_mid_line(log: Path) -> bool:
    if not log.is_file() or log.stat().st_size == 0:
        return False
    with log.open("rb") as file:
        file.seek(-1, os.SEEK_END)
        return file.read() != b"\n"


def _append_whole(path: Path, data: bytes) -> None:
    """Append all of `data`, or leave the file as it was: a disk can fill up in mid-write."""
    with path.open("ab", buffering=0) as file:
        size_before = file.tell()
        try:
            while data:
                data = data[file.write(data) :]
            return
        except OSError as error:
            file.truncate(size_before)
            failure = error
    if size_before == 0:
        path.unlink()
    raise failure
