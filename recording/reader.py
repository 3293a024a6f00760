"""A recording: the columns of its log, its frames, and where time runs unbroken."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from plumbing.errors import UserError
from plumbing.files import decode_text
from recording.driving_log import Row, parse_log
from recording.frames import MAX_JPEG_BYTES, Floats, Image, decode_frame
from recording.sources import MAX_LOG_BYTES, StoredFile, find_sources
from recording.timestamps import time_in_name_s
from recording.vehicle import STANDING_BELOW_MPH

CENTER, LEFT, RIGHT = range(3)
MAX_FRAME_GAP_S = 1.0
ASSUMED_FRAME_PERIOD_S = 0.1


@dataclass(frozen=True, eq=False)
class Recording:
    name: str
    rows: list[Row]
    images: list[tuple[StoredFile | None, ...]]
    """For each row, the file from each camera; None where there is none."""
    time_s: Floats
    """From the first row. Each break between drives is shortened to two seconds."""
    skipped_rows: int
    unlisted_images: int
    warnings: list[str]

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def steering(self) -> Floats:
        return np.array([row.steering for row in self.rows])

    @cached_property
    def throttle(self) -> Floats:
        return np.array([row.throttle for row in self.rows])

    @cached_property
    def brake(self) -> Floats:
        return np.array([row.brake for row in self.rows])

    @cached_property
    def speed_mph(self) -> Floats:
        return np.array([row.speed_mph for row in self.rows])

    @cached_property
    def moving(self) -> NDArray[np.bool_]:
        return self.speed_mph >= STANDING_BELOW_MPH

    @cached_property
    def stretches(self) -> list[range]:
        """The runs of rows with no gap in time."""
        starts = np.flatnonzero(np.diff(self.time_s) > MAX_FRAME_GAP_S) + 1
        return [range(start, stop) for start, stop in pairwise([0, *starts.tolist(), len(self)])]

    @cached_property
    def step_s(self) -> Floats:
        """The time from each row to the next of its stretch; 0 for a stretch's last."""
        steps = np.diff(self.time_s, append=self.time_s[-1])
        return np.where(steps > MAX_FRAME_GAP_S, 0.0, steps)

    def jpeg(self, row: int, camera: int = CENTER) -> bytes | None:
        """The stored bytes, or None if the image is missing or unreadable."""
        image = self.images[row][camera]
        try:
            return image.read(MAX_JPEG_BYTES) if image else None
        except UserError:
            return None

    def frame(self, row: int, camera: int = CENTER) -> Image | None:
        """The decoded frame, or None if the image is missing or damaged."""
        jpeg = self.jpeg(row, camera)
        try:
            return decode_frame(jpeg) if jpeg else None
        except UserError:
            return None

    def sample_frames(self, count: int) -> Iterator[tuple[int, Image]]:
        """Up to `count` rows spread over the recording, each with its centre frame."""
        pictured = [row for row, images in enumerate(self.images) if images[CENTER]]
        for place in np.linspace(0, len(pictured) - 1, min(count, len(pictured))):
            row = pictured[round(place)]
            if (frame := self.frame(row)) is not None:
                yield row, frame


def open_recording(path: Path) -> Recording:
    """Read a folder, its CSV file, a zip archive, or a parent folder of several recordings."""
    rows: list[Row] = []
    images: list[tuple[StoredFile | None, ...]] = []
    steps_s: list[Floats] = []
    warnings: list[str] = []
    skipped_rows = unlisted_images = 0
    sources = find_sources(path)
    for source in sources:
        log = parse_log(decode_text(source.log.read(MAX_LOG_BYTES)))
        where = f"{source.log.location}: " if len(sources) > 1 else ""
        if log.skipped:
            line, reason = log.skipped[0]
            warnings.append(f"{where}skipped {len(log.skipped)} row(s); line {line}: {reason}")
        skipped_rows += len(log.skipped)
        if not log.rows:
            continue
        listed = {name.lower() for row in log.rows for name in row.images}
        unlisted_images += len(source.images.keys() - listed)
        rows += log.rows
        images += [
            tuple(source.images.get(name.lower()) for name in row.images) for row in log.rows
        ]
        steps_s.append(_steps_s(log.rows, warnings))
    if not rows:
        cause = warnings[0] if warnings else "no line names an image"
        raise UserError(f"{path} has no usable row ({cause})")

    time_s = np.cumsum(np.concatenate(steps_s))
    is_named_by_folder = path.name.lower() == "driving_log.csv"
    name = (path.absolute().parent if is_named_by_folder else path.resolve()).name
    return Recording(
        name, rows, images, time_s - time_s[0], skipped_rows, unlisted_images, warnings
    )


def _steps_s(rows: list[Row], warnings: list[str]) -> Floats:
    """The time from the row before to each row."""
    times_s = np.array([time_in_name_s(row.images[CENTER]) for row in rows], dtype=float)
    if np.isnan(times_s).mean() > 0.5:
        warnings.append("the image names hold no time; assuming 10 frames a second")
        times_s = np.arange(len(rows)) * ASSUMED_FRAME_PERIOD_S
    steps_s = np.diff(times_s, prepend=np.nan).round(3)
    return np.where((steps_s >= 0) & (steps_s <= MAX_FRAME_GAP_S), steps_s, 2 * MAX_FRAME_GAP_S)
