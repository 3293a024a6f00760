"""Numbers as the simulator and spreadsheets write them, in any locale."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence

from clonedrive_core.car.vehicle import FULL_LOCK_DEG, TOP_SPEED_MPH

_SIGNS = str.maketrans({",": ".", "\u066b": ".", "\u2212": "-", "\u2013": "-", "\u200e": None})
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?")  # Nearly all are, and this is much quicker.
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?")
_WHOLE_PART = re.compile(r"-?(0|[1-9]\d?)(E-\d+)?", re.IGNORECASE)
_FRACTION = re.compile(r"\d*[1-9](E-\d+)?", re.IGNORECASE)  # .NET writes no trailing zero.
_MAX_LENGTH = 64
# What the simulator can write, which tells its decimal commas from its separators.
WRITTEN_RANGES = {
    "steering": (-FULL_LOCK_DEG, FULL_LOCK_DEG),
    "throttle": (0, 1),
    "brake": (0, 1),
    "speed": (0, TOP_SPEED_MPH + 5),
}


def parse_number(text: str) -> float | None:
    """The finite number in `text`, with a decimal point or comma; None if there is none."""
    if len(text) > _MAX_LENGTH:
        return None
    if _PLAIN.fullmatch(text):
        return float(text)
    normalised = unicodedata.normalize("NFKC", text).translate(_SIGNS).strip()
    if normalised.startswith("(") and normalised.endswith(")"):
        normalised = "-" + normalised[1:-1]
    elif normalised.endswith("-"):
        normalised = "-" + normalised[:-1]
    if not _NUMBER.fullmatch(normalised):
        return None
    value = float(normalised)
    return value if math.isfinite(value) else None


def comma_readings(
    pieces: Sequence[str], ranges: Sequence[tuple[float, float]]
) -> Iterator[tuple[float, ...]]:
    """Yield each way to read `-0,18,1,0,30,2`, where commas part both numbers and digits."""
    if not ranges or not pieces:
        if not ranges and not pieces:
            yield ()
        return
    if not _WHOLE_PART.fullmatch(pieces[0]):
        return
    low, high = ranges[0]
    for used in (1, 2):
        if used == 2 and not (len(pieces) > 1 and _FRACTION.fullmatch(pieces[1])):
            return
        value = parse_number(".".join(pieces[:used]))
        if value is not None and low <= value <= high:
            for rest in comma_readings(pieces[used:], ranges[1:]):
                yield (value, *rest)
