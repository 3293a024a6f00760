"""Writing a recording in the simulator's own format, so that every tool for it reads ours."""

import json
import os
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

from clonedrive_core.plumbing.files import write_atomically
from clonedrive_core.recording.logs.header import CAMERAS
from clonedrive_core.recording.logs.sources import IMAGE_FOLDER, LOG_NAME
from clonedrive_core.recording.logs.timestamps import frame_name
from clonedrive_core.recording.road_position import RoadPosition

RUN_FORMAT_VERSION = 1
RUN_MARKER = "run.json"
# These lie beside the log, which other tools expect to have seven columns. Each line names a frame.
PERSON_MARKS = "steered-by-person.txt"
SAFETY_DRIVER_MARKS = "steered-by-safety-driver.txt"
ROAD_POSITIONS = "road-positions.txt"
"""After the frame's name come the fields of a `RoadPosition`."""
FEWEST_TAKEN_OVER_FRAMES = 30  # To learn from.
_MILLISECOND = timedelta(milliseconds=1)


def holds_foreign_recording(folder: Path) -> bool:
    signs = (IMAGE_FOLDER, "*.csv", "*.zip", f"*/{LOG_NAME}")
    return not (folder / RUN_MARKER).exists() and any(any(folder.glob(sign)) for sign in signs)


class RecordingWriter:
    """Appends rows. Images go first, so that a crash leaves at worst an image with no row."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._last_moment = datetime.min
        (folder / IMAGE_FOLDER).mkdir(parents=True, exist_ok=True)
        if not (folder / RUN_MARKER).exists():
            marker = json.dumps({"format_version": RUN_FORMAT_VERSION})
            write_atomically(folder / RUN_MARKER, marker + "\n")
        for name in (LOG_NAME, PERSON_MARKS, SAFETY_DRIVER_MARKS, ROAD_POSITIONS):
            if _ends_in_mid_line(folder / name):  # After a power cut; our line must not join it.
                _append_whole(folder / name, b"\n")

    def append(
        self,
        moment: datetime,
        jpegs: Sequence[bytes],
        steering: float,
        throttle: float,
        speed_mph: float,
        by_person: bool = False,
        by_safety_driver: bool = False,
        position: RoadPosition | None = None,
    ) -> None:
        """Write one row. `jpegs` is the centre image alone, or centre, left and right."""
        # Two frames can arrive within the millisecond that a name resolves.
        moment = max(moment, self._last_moment + _MILLISECOND)
        while (self._folder / IMAGE_FOLDER / frame_name(CAMERAS[0], moment)).exists():
            moment += _MILLISECOND
        self._last_moment = moment

        paths = [""] * len(CAMERAS)
        for camera, jpeg in enumerate(jpegs):
            paths[camera] = f"{IMAGE_FOLDER}/{frame_name(CAMERAS[camera], moment)}"
            _append_whole(self._folder / paths[camera], jpeg)
        name = frame_name(CAMERAS[0], moment)
        if by_person or by_safety_driver:
            marks = PERSON_MARKS if by_person else SAFETY_DRIVER_MARKS
            _append_whole(self._folder / marks, f"{name}\n".encode())
        if position:
            fields = " ".join(f"{value:.4f}" for value in position)
            _append_whole(self._folder / ROAD_POSITIONS, f"{name} {fields}\n".encode())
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
