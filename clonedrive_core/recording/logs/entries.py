"""Each log's rows, with the image files that they name."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import takewhile
from typing import NamedTuple

from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import check_not_a_pointer, decode_text
from clonedrive_core.recording.logs.driving_log import DrivingLog, Row, parse_log
from clonedrive_core.recording.logs.header import VALUES
from clonedrive_core.recording.logs.sources import (
    IMAGE_SUFFIXES,
    LOG_NAME,
    MAX_LOG_BYTES,
    Contents,
    Folder,
    StoredFile,
    stem_of,
)
from clonedrive_core.recording.logs.timestamps import time_in_name_s

_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SNIFFED_CHARACTERS = 1_000_000  # A table that names no image by then is of something else.


class Entry(NamedTuple):
    row: Row
    images: tuple[StoredFile | None, ...]
    folder: Folder
    """Of its log."""
    log: StoredFile
    is_crashed: bool = False
    """As the log itself says."""


@dataclass(eq=False)
class Table:
    """A file that may be a log."""

    folder: Folder
    file: StoredFile
    entries: list[Entry] = field(default_factory=list)
    skipped_rows: int = 0
    notes: list[str] = field(default_factory=list)
    refusal: str = ""
    """Why it has no entries, if it seems to be meant as a log."""

    @property
    def name(self) -> str:
        return "/".join([*self.folder, self.file.name])


def read_table(folder: Folder, file: StoredFile, contents: Contents) -> Table:
    try:
        log = _read_log(file)
    except UserError as error:
        return Table(folder, file, refusal=str(error))
    if log is None:
        return Table(folder, file)
    notes = _notes_on(log)
    if not log.rows:
        cause = notes[0] if notes else "no line names an image"
        refusal = f"{file.location} has no usable row ({cause})"
        return Table(folder, file, skipped_rows=len(log.skipped), refusal=refusal)
    entries = list(_entries_of(log, file, folder, contents))
    return Table(folder, file, entries, len(log.skipped), notes)


def _notes_on(log: DrivingLog) -> list[str]:
    notes = []
    if log.skipped:
        line, why = log.skipped[0]
        notes.append(f"skipped {len(log.skipped)} row(s); line {line}: {why}")
    first_values = zip(VALUES, log.rows[0][1:], strict=True) if log.rows else ()
    if absent := [name for name, value in first_values if math.isnan(value)]:
        notes.append(f"the log has no column for {', '.join(absent)}")
    return notes + log.repairs


def _read_log(file: StoredFile) -> DrivingLog | None:
    """Read a log. None for a table of something else."""
    content = file.read(MAX_LOG_BYTES)
    is_meant_as_one = "driving" in file.name.lower()
    if content.startswith(_WORKBOOK_STARTS):
        raise UserError(f"{file.location} is an Excel workbook; in Excel, save it as CSV")
    check_not_a_pointer(file.location, content)
    text = decode_text(content)
    if is_meant_as_one or _names_an_image(text):
        return parse_log(text)
    return None


def _names_an_image(text: str) -> bool:
    beginning = text[:_SNIFFED_CHARACTERS].lower()
    return any(suffix in beginning for suffix in IMAGE_SUFFIXES)


def _entries_of(
    log: DrivingLog, file: StoredFile, folder: Folder, contents: Contents
) -> Iterator[Entry]:
    """Pair each row with its images.

    Of several images with one name, a row gets the one nearest to its log and its own path.
    """
    other_logs = {at for at, file in contents.logs if file.name.lower() == LOG_NAME}
    other_logs -= {folder[:depth] for depth in range(len(folder) + 1)}

    @functools.cache
    def ranked(logged: str) -> list[Folder]:
        backwards = logged.lower().split("/")[::-1]

        def nearness(place: Folder) -> tuple[int, int, int]:
            ends_alike = _shared([part.lower() for part in reversed(place)], backwards)
            return _shared(place, folder), ends_alike, -len(place)

        return sorted(contents.image_folders, key=nearness, reverse=True)

    @functools.cache
    def is_anothers(place: Folder) -> bool:
        is_below = place[: len(folder)] == folder
        return not is_below and any(place[:n] in other_logs for n in range(len(place) + 1))

    def find(logged: str, name: str) -> StoredFile | None:
        places = contents.images.get(stem_of(name)) if name else None
        if not places:
            return None
        place = next(
            filter(places.__contains__, ranked(logged)) if len(places) > 1 else iter(places)
        )
        # A name with a time in it is that frame's wherever it lies. But any recording has a 1.jpg.
        return None if is_anothers(place) and time_in_name_s(name) is None else places[place]

    for index, (row, logged) in enumerate(zip(log.rows, log.folders, strict=True)):
        images = tuple(map(find, logged, row.images))
        yield Entry(row, images, folder, file, is_crashed=index in log.crashed)


def _shared(first: Folder | list[str], other: Folder | list[str]) -> int:
    pairs = zip(first, other, strict=False)
    return sum(1 for _ in takewhile(lambda pair: pair[0] == pair[1], pairs))
