"""Time, throttle and speed: from a step test, a bare `speed,throttle` file, or a recording."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import read_text
from clonedrive_core.recording.frames import Floats
from clonedrive_core.recording.logs.numbers import parse_number
from clonedrive_core.recording.logs.sources import IMAGE_SUFFIXES, MAX_LOG_BYTES, is_packed
from clonedrive_core.recording.logs.table import split_table
from clonedrive_core.recording.reader import open_recording

_COLUMNS = ("time", "throttle", "speed")


@dataclass(frozen=True)
class SpeedLog:
    time_s: Floats
    throttle: Floats
    """Holds from its row to the next. Negative where the car brakes."""
    speed_mph: Floats
    warnings: list[str]


def read_speed_log(path: Path, period_s: float | None = None) -> SpeedLog:
    if path.is_file() and path.suffix.lower() != ".zip" and not is_packed(path.name):
        text = read_text(path, MAX_LOG_BYTES)
        is_workbook = text.startswith("PK")  # The recordings' reader says what to do with one.
        if not is_workbook and not any(suffix in text.lower() for suffix in IMAGE_SUFFIXES):
            return _read_table(text, str(path), period_s)
    recording = open_recording(path)
    if not recording.has_speed or np.isnan(recording.throttle).any():
        raise UserError(f"{path} has no column for speed or throttle, and both are needed")
    time_s = recording.time_s
    if period_s is not None:
        time_s = np.arange(len(recording), dtype=np.float64) * period_s
    throttle = np.where(recording.brake > 0, -recording.brake, recording.throttle)
    warnings = [warning for warning in recording.warnings if warning not in recording.about_images]
    return SpeedLog(time_s, throttle, recording.speed_mph, warnings)


def _read_table(text: str, source: str, period_s: float | None) -> SpeedLog:
    names: list[str] = []
    rows: list[list[float]] = []
    unreadable: list[int] = []
    for line, cells in split_table(text):
        headings = [next((n for n in _COLUMNS if n in cell.lower()), "") for cell in cells]
        if {"throttle", "speed"} <= set(headings):
            names = headings
            continue
        values = [parse_number(cell) for cell in cells]
        if not rows and all(value is None for value in values[-1:] + values[:1]):
            continue  # A title, or a row of units.
        names = names or (["speed", "throttle"] if len(cells) == 2 else list(_COLUMNS))
        named = dict(zip(names, values, strict=False))
        row = [named.get(name) if name in names else 0.0 for name in _COLUMNS]
        if len(cells) > len(names) or None in row:
            unreadable.append(line)
            row = [None] * len(_COLUMNS)  # It keeps its place, as rows may be the only clock.
        rows.append([np.nan if value is None else value for value in row])

    warnings = [f"skipped {len(unreadable)} row(s), first on line {n}" for n in unreadable[:1]]
    if len(rows) == len(unreadable):
        cause = f"; {warnings[0]}" if warnings else ""
        raise UserError(f"{source} has no rows of time,throttle,speed or speed,throttle{cause}")
    table = np.array(rows)
    if "time" not in names:
        if period_s is None:
            raise UserError(f"{source} has no time column; give the seconds between rows with --dt")
        table[:, 0] = np.arange(len(table)) * period_s
    time_s, throttle, speed_mph = table[~np.isnan(table).any(axis=1)].T
    if abs(throttle).max() > 1:
        raise UserError(f"{source}: throttle must be from -1 to 1; are the columns swapped?")
    if (np.diff(time_s) < 0).any():
        raise UserError(f"{source}: time runs backwards")
    return SpeedLog(time_s, throttle, speed_mph, warnings)
