"""Parsing driving_log.csv: three image names, then steering, throttle, brake and speed."""

import re
from bisect import bisect
from dataclasses import dataclass, field
from typing import NamedTuple

from recording.numbers import comma_readings, parse_number
from recording.table import split_table

CAMERAS = ("center", "left", "right")
_LIMITS = {"steering": (-1, 1), "throttle": (-1, 1), "brake": (0, 1), "speed": (0, 200)}
_COLUMNS = (*CAMERAS, *_LIMITS)
_HEADINGS = (
    r"cent(er|re)|ct\b",
    r"left|lt\b",
    r"right|rt\b",
    r"steer|angle",
    r"throttle|gas\b",
    r"brake|break|reverse",
    r"speed|velocity",
)
_IMAGE_SUFFIXES = (".jpg", ".jpeg", ".png")


class Row(NamedTuple):
    images: tuple[str, ...]
    """File names by camera, without their folders; empty where the log names none."""
    steering: float
    throttle: float
    brake: float
    speed_mph: float


@dataclass
class DrivingLog:
    rows: list[Row] = field(default_factory=list)
    skipped: list[tuple[int, str]] = field(default_factory=list)
    """The line number and the reason, for each row that could not be read."""


class _UnreadableError(Exception):
    pass


def parse_log(text: str) -> DrivingLog:
    log = DrivingLog()
    header: list[int] | None = None
    candidates: list[tuple[int, list[Row]]] = []
    for line, cells in split_table(text):
        if any(map(_is_image, cells)):
            try:
                candidates.append((line, _readings(cells, header)))
            except _UnreadableError as reason:
                log.skipped.append((line, str(reason)))
        elif named := _column_order(cells):
            header = named
        elif candidates:  # Above the first row, it is a title or a row of units.
            log.skipped.append((line, "it names no image"))

    certain = [(line, readings[0]) for line, readings in candidates if len(readings) == 1]
    for line, readings in candidates:
        row = readings[0] if len(readings) == 1 else _like_neighbours(readings, line, certain)
        if row is None:
            log.skipped.append((line, "its decimal commas can be read in more than one way"))
        else:
            log.rows.append(row)
    log.skipped.sort()
    return log


def _is_image(cell: str) -> bool:
    return cell.lower().endswith(_IMAGE_SUFFIXES)


def _file_name(path: str) -> str:
    return path.replace("\\", "/").rpartition("/")[2]


def _column_order(cells: list[str]) -> list[int] | None:
    """If this is a header, where each of our columns is in it; -1 for an absent one."""
    words = [re.sub(r"[^a-z]+", " ", cell.lower()) for cell in cells]
    order = [
        next((index for index, word in enumerate(words) if re.search(rf"\b({heading})", word)), -1)
        for heading in _HEADINGS
    ]
    has_center_and_steering = order[0] >= 0 and order[3] >= 0 and order[0] != order[3]
    # A header in the usual order adds nothing, and rows with stray commas would not line up.
    is_usual = all(found in (usual, -1) for usual, found in enumerate(order)) and len(cells) >= 7
    if not has_center_and_steering:
        return None
    return list(range(len(_COLUMNS))) if is_usual else order


def _readings(cells: list[str], header: list[int] | None) -> list[Row]:
    """What the row can mean: one thing, unless it has unspaced decimal commas."""
    if header and header != list(range(len(_COLUMNS))):
        picked = [cells[index] if 0 <= index < len(cells) else "" for index in header]
        return [Row(tuple(map(_file_name, picked[:3])), *_values(picked[3:]))]

    # A folder's name may hold commas, so the numbers are found from the last image on.
    last_image = max(index for index, cell in enumerate(cells) if _is_image(cell))
    paths = [cell for cell in cells[: last_image + 1] if _is_image(cell) or not cell]
    numbers = cells[last_image + 1 :]
    while len(paths) < len(CAMERAS) and numbers and not numbers[0]:
        paths.append(numbers.pop(0))
    images = (*map(_file_name, paths), "", "")[: len(CAMERAS)]

    is_cut_at_decimals = len(numbers) > len(_LIMITS) and all(
        re.fullmatch(r"-?\d+(E-\d+)?", piece, re.IGNORECASE) for piece in numbers
    )
    if is_cut_at_decimals:
        if readings := [Row(images, *values) for values in comma_readings(numbers)]:
            return readings
        raise _UnreadableError("its numbers are no steering, throttle, brake and speed")
    return [Row(images, *_values(numbers))]


def _values(cells: list[str]) -> list[float]:
    values = []
    for cell, (column, (low, high)) in zip([*cells, "", "", "", ""], _LIMITS.items(), strict=False):
        value = parse_number(cell)
        if not cell:
            raise _UnreadableError(f"its {column} is missing")
        if value is None:
            raise _UnreadableError(f"its {column} {cell[:24]!r} is not a number")
        if not low <= value <= high:
            raise _UnreadableError(f"its {column} {value:g} is outside {low} to {high}")
        values.append(value)
    return values


def _like_neighbours(readings: list[Row], line: int, certain: list[tuple[int, Row]]) -> Row | None:
    """The reading that is clearly the nearest to the certain rows around it, if one is."""
    after = bisect(certain, line, key=lambda entry: entry[0])
    around = certain[max(after - 1, 0) : after + 1]
    neighbours = [row for near_line, row in around if abs(near_line - line) <= 5]
    if not neighbours:
        return None

    def distance(row: Row) -> float:
        return sum(
            abs(ours - theirs)
            for neighbour in neighbours
            for ours, theirs in zip(row[1:], neighbour[1:], strict=True)
        )

    best, second = sorted(readings, key=distance)[:2]
    return best if distance(second) - distance(best) > 0.5 * len(neighbours) else None
