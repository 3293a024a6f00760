"""A recording: the columns of its log, its frames, and where time runs unbroken."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from clonedrive_core.car.vehicle import MAX_JPEG_BYTES, STANDING_BELOW_MPH
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.recording.frame_facts import FrameFacts
from clonedrive_core.recording.frames import Floats, Image, decode_stored, encode_jpeg, is_jpeg
from clonedrive_core.recording.logs.driving_log import Row
from clonedrive_core.recording.logs.ordering import MAX_FRAME_GAP_S
from clonedrive_core.recording.logs.sources import StoredFile
from clonedrive_core.recording.road_position import RoadPosition

CENTER = 0
LEFT = 1
RIGHT = 2


@dataclass(frozen=True, eq=False, repr=False)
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
    left_out: frozenset[int] = frozenset()
    """Rows that training and replay pass over. They keep their numbers."""
    by_person: frozenset[int] = frozenset()
    """In a run through the gateway, the rows where a person had taken the wheel."""
    by_model: frozenset[int] = frozenset()
    """The rows of such a run that the model steered."""
    about_images: tuple[str, ...] = ()
    """Those of the warnings that matter only where frames are needed."""
    why_no_frames: str = ""
    """The cause, if it seems that no centre image can be used."""
    tables: dict[str, str] = field(default_factory=dict)
    """Each table that was found, and whether it was read."""
    is_run: bool = False
    """Whether it is one of our runs itself, and not a folder that only holds some."""
    crashed: frozenset[int] = frozenset()
    """The rows that the log itself marks so."""
    by_safety_driver: frozenset[int] = frozenset()
    """In a run through the gateway, the rows where the safety driver had taken the wheel."""
    positions: dict[int, RoadPosition] = field(default_factory=dict)
    """By row, what the road monitor read while such a run was driven."""
    facts: dict[int, FrameFacts] = field(default_factory=dict)
    """By row, all that the gateway knew. Runs from before 0.4.0 have none."""

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return f"<Recording {self.name!r} of {len(self):,} rows>"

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

    @property
    def corrections(self) -> frozenset[int]:
        """The rows where a person or the safety driver steered in a model's place."""
        return self.by_person | self.by_safety_driver

    @cached_property
    def departure_rows(self) -> list[int]:
        """Where the gateway saw the car leave the road."""
        return [row for row, frame in self.facts.items() if "departure" in frame.events]

    @property
    def has_lessons(self) -> bool:
        """Whether a model was corrected in it, or should have been."""
        return bool(self.corrections or self.departure_rows)

    @property
    def has_speed(self) -> bool:
        return not np.isnan(self.speed_mph).any()

    @cached_property
    def moving(self) -> NDArray[np.bool_]:
        return ~(self.speed_mph < STANDING_BELOW_MPH)

    @cached_property
    def usable(self) -> NDArray[np.bool_]:
        """Moving, and not left out."""
        usable = self.moving.copy()
        usable[list(self.left_out)] = False
        return usable

    @cached_property
    def stretches(self) -> list[range]:
        """The runs of rows with no gap in time."""
        starts = np.flatnonzero(np.diff(self.time_s) > MAX_FRAME_GAP_S) + 1
        return [range(start, stop) for start, stop in pairwise([0, *starts.tolist(), len(self)])]

    @cached_property
    def kept_stretches(self) -> list[range]:
        """What is left of those without the rows left out."""
        cuts = {stretch.start for stretch in self.stretches} | {len(self)}
        cuts |= {row + side for row in self.left_out for side in (0, 1)}
        return [range(a, b) for a, b in pairwise(sorted(cuts)) if a not in self.left_out]

    @cached_property
    def step_s(self) -> Floats:
        """The time from each row to the next of its stretch; 0 for a stretch's last."""
        steps = np.diff(self.time_s, append=self.time_s[-1])
        return np.where(steps > MAX_FRAME_GAP_S, 0.0, steps)

    @cached_property
    def checksums(self) -> NDArray[np.uint32]:
        """The CRC of each row's centre image, to know the row wherever it is moved. 0 for none."""
        images = (self.stored(row) or b"" for row in range(len(self)))
        return np.fromiter(map(zlib.crc32, images), np.uint32)

    def without(self, rows: frozenset[int] | set[int], why: str) -> "Recording":
        """A copy that leaves out these rows too, and warns of it."""
        if not (new := rows - self.left_out):
            return self
        warning = f"left out {len(new):,} row(s) {why}"
        return replace(self, left_out=self.left_out | new, warnings=[*self.warnings, warning])

    def assuming_speed(self, speed_mph: float) -> "Recording":
        """A copy with this speed wherever the log has none."""
        if self.has_speed:
            return self
        rows = [r._replace(speed_mph=speed_mph) if np.isnan(r.speed_mph) else r for r in self.rows]
        warning = f"replay needs a speed, and assumes that it was driven at {speed_mph:g} mph"
        return replace(self, rows=rows, warnings=[*self.warnings, warning])

    def stored(self, row: int, camera: int = CENTER) -> bytes | None:
        """The image's file as it is, or None if it is missing or unreadable."""
        image = self.images[row][camera]
        try:
            return image.read(MAX_JPEG_BYTES) if image else None
        except UserError:
            return None

    def jpeg(self, row: int, camera: int = CENTER) -> bytes | None:
        """Return the image as a JPEG. A PNG is converted."""
        content = self.stored(row, camera)
        frame = None if content is None or is_jpeg(content) else self.frame(row, camera)
        return content if frame is None else encode_jpeg(frame, quality=98)

    def frame(self, row: int, camera: int = CENTER) -> Image | None:
        """The decoded frame, or None if the image is missing or damaged."""
        content = self.stored(row, camera)
        try:
            return decode_stored(content) if content else None
        except UserError:
            return None

    def sample_frames(self, count: int) -> Iterator[tuple[int, Image]]:
        """Yield up to `count` rows spread over the recording, each with its centre frame."""
        pictured = [
            row
            for row, images in enumerate(self.images)
            if images[CENTER] and row not in self.left_out
        ]
        for place in np.linspace(0, len(pictured) - 1, min(count, len(pictured))):
            row = pictured[round(place)]
            if (frame := self.frame(row)) is not None:
                yield row, frame

    def require_frames(self, to_do: str) -> None:
        if self.why_no_frames:
            raise UserError(f"nothing to {to_do} in {self.name}: {self.why_no_frames}")
