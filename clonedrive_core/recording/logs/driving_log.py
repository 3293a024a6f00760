"""Parsing driving_log.csv: three image names, then steering, throttle, brake and speed."""

import math
import re
from bisect import bisect
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from clonedrive_core.car.vehicle import FULL_LOCK_DEG
from clonedrive_core.recording.logs.header import CAMERAS, VALUES, Header, read_header
from clonedrive_core.recording.logs.numbers import WRITTEN_RANGES, comma_readings, parse_number
from clonedrive_core.recording.logs.sources import IMAGE_SUFFIXES
from clonedrive_core.recording.logs.table import split_table

_COLUMNS = len(CAMERAS) + len(VALUES)
_LIMITS = {"throttle": (-1, 1), "brake": (0, 1), "speed": (0, 200)}
_DIGITS = re.compile(r"-?\d+(E-\d+)?", re.IGNORECASE)
_NUMBER_THEN_TEXT = re.compile(r"(-?\d++(?:[.,]\d++)?+(?:[eE][-+]?\d++)?+)(.+)")
_PLAIN_NUMBERS = re.compile(r"-?{0} {0} {0} {0}".format(r"[0-9]{1,2}(?:\.[0-9]+)?(?:E-[0-9]+)?"))
_SURELY_DEGREES = 1.5  # A side camera's correction can take a label a little past full lock.
# With fewer rows over a limit than either of these, they are slips, and not another unit.
_FEWEST_ROWS_OVER = 3
_LEAST_SHARE_OVER = 0.05
_NEIGHBOUR_LINES = 5  # Half a second, within which the values change little.
_CLEARLY_NEARER = 0.5  # For each neighbour, summed over the four values.


class Row(NamedTuple):
    """A value is NaN if the log has no column for it."""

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
    folders: list[tuple[str, ...]] = field(default_factory=list)
    """For each row, the folders that the log put before its image names."""
    repairs: list[str] = field(default_factory=list)
    crashed: set[int] = field(default_factory=set)
    """The indices of the rows that the log itself marks as crashed."""


class _Line(NamedTuple):
    number: int
    paths: Sequence[str]
    readings: list[list[float]]
    """What its values can mean: one thing, unless it has unspaced decimal commas."""
    header: Header | None
    is_crashed: bool = False


class _UnreadableError(Exception):
    pass


def parse_log(text: str) -> DrivingLog:
    log = DrivingLog()
    lines = _whole(_in_full_locks(list(_read_lines(text, log)), log), log)
    certain = [line for line in lines if len(line.readings) == 1]
    known_folders: dict[tuple[str, ...], tuple[str, ...]] = {}
    for line in lines:
        values = line.readings[0] if len(line.readings) == 1 else _like_neighbours(line, certain)
        if values is None:
            log.skipped.append((line.number, "its decimal commas can be read in more than one way"))
            continue
        folders, _, names = zip(*(p.replace("\\", "/").rpartition("/") for p in line.paths))  # noqa: B905
        if line.is_crashed:
            log.crashed.add(len(log.rows))
        log.rows.append(Row(names, *values))
        log.folders.append(known_folders.setdefault(folders, folders))
    log.skipped.sort()
    headers = dict.fromkeys(line.header for line in lines)
    log.repairs += [header.note for header in headers if header and header.note]
    return log


def _is_image(cell: str) -> bool:
    return cell[-5:].lower().endswith(IMAGE_SUFFIXES)


def _read_lines(text: str, log: DrivingLog) -> Iterator[_Line]:
    header: Header | None = None
    has_rows = False
    follows_header = False
    joined = []
    table = list(split_table(text))
    # A fork's extra columns. Rows as wide as one with a decimal point hold no decimal commas.
    pointed_widths = {len(cells) for _, cells in table if _is_wide_with_points(cells)}
    for number, cells in table:
        if header is None and len(cells) in pointed_widths and not any(map(_is_image, cells[3:])):
            cells = cells[:_COLUMNS]
        if header is None and (values := _plain_values(cells)):
            has_rows = True
            yield _Line(number, cells[: len(CAMERAS)], [values], None)
            continue
        while cells:
            cells, rest = _cut_joined(cells, header)
            if rest:
                joined.append(number)
            if any(map(_is_image, cells)):
                has_rows = True
                follows_header = False
                try:
                    paths, readings, heading = _read_row(cells, header)
                    is_crashed = heading is not None and heading.marks_a_crash(cells)
                    yield _Line(number, paths, readings, heading, is_crashed)
                except _UnreadableError as reason:
                    log.skipped.append((number, str(reason)))
            elif (new := read_header(cells)) and (new.is_understood or not follows_header):
                # What follows may be its units.
                header = new
                follows_header = new.is_understood
                if has_rows and not new.is_understood:
                    log.skipped.append((number, "it names no image"))
            elif has_rows:  # Above the first row, it is a title.
                log.skipped.append((number, "it names no image"))
            cells = rest
    if joined:
        log.repairs.append(
            f"parted {len(joined)} pair(s) of rows on one line, as on line {joined[0]}"
        )


def _is_wide_with_points(cells: list[str]) -> bool:
    values = cells[len(CAMERAS) : _COLUMNS]
    return (
        len(cells) > _COLUMNS
        and _is_image(cells[0])
        and "." in "".join(values)
        and None not in map(parse_number, values)
    )


def _plain_values(cells: list[str]) -> list[float] | None:
    """A short cut for the simulator's own rows, as nearly all are. None means the long way."""
    if len(cells) != _COLUMNS or not all(cell.endswith(".jpg") for cell in cells[: len(CAMERAS)]):
        return None
    if not _PLAIN_NUMBERS.fullmatch(" ".join(cells[len(CAMERAS) :])):
        return None
    values = list(map(float, cells[len(CAMERAS) :]))
    _, throttle, brake, speed_mph = values
    _, fastest_mph = WRITTEN_RANGES["speed"]
    return values if throttle <= 1 and brake <= 1 and speed_mph <= fastest_mph else None


def _cut_joined(cells: list[str], header: Header | None) -> tuple[list[str], list[str]]:
    """Logs joined with no newline between them leave a cell such as `30.19IMG/center_1.jpg`."""
    width = len(header.cells) if header and header.is_understood else _COLUMNS
    for at in range(max(width - 1, 1), len(cells) - 1):
        glued = _NUMBER_THEN_TEXT.fullmatch(cells[at])
        ends_row = at == width - 1 or parse_number(cells[at - 1]) is not None
        if glued and ends_row and any(map(_is_image, cells[:at])):
            rest = [glued[2], *cells[at + 1 :]]
            if any(map(_is_image, rest)) or ((new := read_header(rest)) and new.is_understood):
                return [*cells[:at], glued[1]], rest
    return cells, []


def _read_row(
    cells: list[str], header: Header | None
) -> tuple[Sequence[str], list[list[float]], Header | None]:
    images = [at for at, cell in enumerate(cells) if _is_image(cell)]
    if header and header.is_understood:
        if read := _by_header(cells, images, header):
            return *read, header
        is_a_run = images == [0] and len(cells) == _COLUMNS and not any(cells[1:3])
        if len(images) < len(CAMERAS) and not is_a_run:
            raise _UnreadableError(f"its cells do not line up with the header {header}")
    elif header and len(header.cells) >= min(len(cells), _COLUMNS):
        raise _UnreadableError(
            f"its header {header} is not understood; name the columns {', '.join(CAMERAS + VALUES)}"
        )

    # The simulator's own layout. A folder's name may hold commas, so go by the images.
    paths = [cell for cell in cells[: images[-1] + 1] if _is_image(cell) or not cell]
    numbers = cells[images[-1] + 1 :]
    while len(paths) < len(CAMERAS) and numbers and not numbers[0]:
        paths.append(numbers.pop(0))
    names = VALUES[:1] if len(numbers) == 1 else VALUES
    return (*paths, "", "")[: len(CAMERAS)], _readings(numbers, names), None


def _by_header(
    cells: list[str], images: list[int], header: Header
) -> tuple[Sequence[str], list[list[float]]] | None:
    """Read a row by the header. None if it is laid out otherwise, as when it was added later."""
    places = header.places
    width = len(header.cells)
    if len(cells) > width:  # Drop what commas in folders' names have cut off.
        cells = [
            cell
            for at, cell in enumerate(cells)
            if at in images or at > images[-1] or not cell or parse_number(cell) is not None
        ]
    cells = cells + [""] * (width - len(cells))
    paths = [cells[places[camera]] if camera in places else "" for camera in CAMERAS]
    named = sorted((name for name in VALUES if name in places), key=places.__getitem__)
    numbers = [cells[places[name]] for name in named]
    if any(map(_is_image, numbers)) or not all(_is_image(path) for path in paths if path):
        return None
    if "center" not in places:
        paths[0] = next((cell for cell in cells if _is_image(cell) and cell not in paths), "")
    if len(cells) > width and all(map(_DIGITS.fullmatch, cells[width - 1 :])):
        if places[named[0]] + len(named) < width or places[named[-1]] < width - 1:
            raise _UnreadableError("its decimal commas cannot be told from its separators")
        numbers = cells[places[named[0]] :]
    readings = _readings(numbers, named)
    for values in readings:
        values[-1] *= header.mph_per_unit
    return paths, readings


def _readings(numbers: list[str], names: Sequence[str]) -> list[list[float]]:
    """Read a row's numbers.

    `names` says what the numbers are. Each reading is in the order of `VALUES`.
    """
    if len(numbers) > len(names) and all(map(_DIGITS.fullmatch, numbers)):
        found = list(comma_readings(numbers, [WRITTEN_RANGES[name] for name in names]))
        if not found:
            raise _UnreadableError(f"its numbers are no {', '.join(names)}")
    else:
        found = [tuple(map(_value, [*numbers, "", "", "", ""], names))]
    if names == VALUES:
        return [list(values) for values in found]
    return [
        [dict(zip(names, reading, strict=True)).get(n, math.nan) for n in VALUES]
        for reading in found
    ]


def _value(cell: str, name: str) -> float:
    value = parse_number(cell)
    if value is None:
        fault = f"{cell[:24]!r} is not a number" if cell else "is missing"
        raise _UnreadableError(f"its {name} {fault}")
    low, high = _LIMITS.get(name, (-math.inf, math.inf))  # Steering waits until its unit is known.
    if not low <= value <= high:
        raise _UnreadableError(f"its {name} {value:g} is outside {low} to {high}")
    return value


def _in_full_locks(lines: list[_Line], log: DrivingLog) -> list[_Line]:
    """Steering in degrees is scaled. The rows under each header are judged apart from the rest."""
    sizes: dict[Header | None, list[float]] = defaultdict(list)
    for line in lines:
        if size := min(abs(values[0]) for values in line.readings):
            sizes[line.header].append(size)
    units = {header: _full_lock(some) for header, some in sizes.items()}
    for header, some in sizes.items():
        if (header and header.is_in_degrees) or (
            FULL_LOCK_DEG in units.values() and 1 < max(some) <= FULL_LOCK_DEG
        ):
            units[header] = FULL_LOCK_DEG
    if FULL_LOCK_DEG in units.values():
        log.repairs.append(f"steering is in degrees; divided it by {FULL_LOCK_DEG}, the full lock")

    kept = []
    for line in lines:
        unit = units.get(line.header, 1)
        first = line.readings[0][0]
        if unit is None:
            reason = f"steering reaches {max(sizes[line.header]):g}; scale it to run from -1 to 1"
            log.skipped.append((line.number, reason))
            continue
        line.readings[:] = [values for values in line.readings if abs(values[0]) <= unit]
        for values in line.readings:
            values[0] /= unit
        if line.readings:
            kept.append(line)
        else:
            log.skipped.append(
                (line.number, f"its steering {first:g} is outside -{unit} to {unit}")
            )
    return kept


def _full_lock(sizes: list[float]) -> int | None:
    """What stands for it among these sizes of steering; None if that is in no known unit."""

    def often_over(limit: float) -> bool:
        rows_over = sum(size > limit for size in sizes)
        return rows_over >= max(_FEWEST_ROWS_OVER, _LEAST_SHARE_OVER * len(sizes))

    if not often_over(_SURELY_DEGREES):
        return 1
    return None if often_over(FULL_LOCK_DEG) else FULL_LOCK_DEG


def _whole(lines: list[_Line], log: DrivingLog) -> list[_Line]:
    """Drop truncated rows.

    With no header, a row of steering alone was cut short, unless most rows are like it.
    """
    short = {line.number for line in lines if not line.header and math.isnan(line.readings[0][1])}
    if 2 * len(short) > len(lines) + len(log.skipped):
        return lines
    log.skipped += [(number, "its throttle is missing") for number in short]
    return [line for line in lines if line.number not in short]


def _like_neighbours(line: _Line, certain: list[_Line]) -> list[float] | None:
    """The reading that is clearly the nearest to the certain rows around it, if one is."""
    after = bisect(certain, line.number, key=lambda other: other.number)
    around = certain[max(after - 1, 0) : after + 1]
    neighbours = [
        other.readings[0] for other in around if abs(other.number - line.number) <= _NEIGHBOUR_LINES
    ]
    if not neighbours:
        return None

    def distance(values: list[float]) -> float:
        gaps = (abs(a - b) for other in neighbours for a, b in zip(values, other, strict=True))
        return sum(gap for gap in gaps if not math.isnan(gap))

    best, second = sorted(line.readings, key=distance)[:2]
    return best if distance(second) - distance(best) > _CLEARLY_NEARER * len(neighbours) else None
