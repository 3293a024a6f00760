"""The files that a run keeps beside its log: who steered each frame, and where the car was."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple, TypeVar

import msgspec

from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import MEGABYTE, decode_text
from clonedrive_core.recording.frame_facts import FACTS_NAME, Authority, FrameFacts, parse_facts
from clonedrive_core.recording.logs.sources import Contents, Folder, stem_of
from clonedrive_core.recording.road_position import RoadPosition
from clonedrive_core.recording.writer import RUN_FORMAT_VERSION, RUN_MARKER

# Format 1 has these in place of the facts. Each line begins with a frame's name.
FORMAT_1_MARKS: dict[Authority, str] = {
    "person": "steered-by-person.txt",
    "safety_driver": "steered-by-safety-driver.txt",
}
_FORMAT_1_POSITIONS = "road-positions.txt"
_MOST_BYTES = 1024 * MEGABYTE  # Two days of driving.

_Note = TypeVar("_Note")
_Frame = tuple[Folder, str]
"""A folder, and the stem of an image's name."""


class RunNotes(NamedTuple):
    """Each is by row."""

    facts: dict[int, FrameFacts]
    authorities: dict[int, Authority]
    positions: dict[int, RoadPosition]


def read_run_notes(frames: Sequence[_Frame], contents: Contents) -> RunNotes:
    def by_row(notes: dict[_Frame, _Note]) -> dict[int, _Note]:
        return {row: notes[frame] for row, frame in enumerate(frames) if frame in notes}

    _check_formats(contents)
    facts = {
        (folder, stem_of(frame.image)): frame
        for folder, content in _files(contents, FACTS_NAME)
        for frame in parse_facts(content)
    }
    authorities = {
        frame: authority
        for authority, name in FORMAT_1_MARKS.items()
        for frame, _ in _lines(contents, name)
    }
    authorities |= {frame: known.authority for frame, known in facts.items()}
    positions = dict(_format_1_positions(contents))
    positions |= {frame: known.position for frame, known in facts.items() if known.position}
    return RunNotes(by_row(facts), by_row(authorities), by_row(positions))


def _check_formats(contents: Contents) -> None:
    for _, content in _files(contents, RUN_MARKER):
        with suppress(msgspec.DecodeError, LookupError, TypeError):
            if msgspec.json.decode(content)["format_version"] > RUN_FORMAT_VERSION:
                raise UserError("this run is in a newer format; upgrade clonedrive")


def _files(contents: Contents, wanted: str) -> Iterator[tuple[Folder, bytes]]:
    for (folder, name), file in contents.others.items():
        if name == wanted:
            yield folder, file.read(_MOST_BYTES)


def _lines(contents: Contents, name: str) -> Iterator[tuple[_Frame, list[str]]]:
    for folder, content in _files(contents, name):
        for fields in filter(None, map(str.split, decode_text(content).splitlines())):
            yield (folder, stem_of(fields[0])), fields[1:]


def _format_1_positions(contents: Contents) -> Iterator[tuple[_Frame, RoadPosition]]:
    for frame, fields in _lines(contents, _FORMAT_1_POSITIONS):
        with suppress(ValueError, TypeError):  # A power cut may leave half a line.
            position = RoadPosition(*map(float, fields))
            if math.isfinite(sum(position)):
                yield frame, position
