"""What a log's header says of its columns."""

import re
from dataclasses import dataclass

from recording.numbers import parse_number

CAMERAS = ("center", "left", "right")
VALUES = ("steering", "throttle", "brake", "speed")
# A heading goes to the first that fits, so `left_steering` is no camera.
_HEADINGS = {
    "steering": r"steer|angle",
    "throttle": r"thrott?le|gas\b",
    "brake": r"brak(e|ing)|break|reverse",
    "speed": r"speed|velocity|mph",
    "left": r"left|lt\b",
    "right": r"right|rt\b",
    "center": r"cent(er|re)|ct\b",
}
_MPH_PER_UNIT = {r"km ?p?h|kph": 0.621371, r"m p?s|mps": 2.236936}


@dataclass(frozen=True, eq=False)
class Header:
    cells: list[str]
    places: dict[str, int]
    """Of the columns that were understood."""
    is_in_degrees: bool = False
    mph_per_unit: float = 1.0

    @property
    def is_understood(self) -> bool:
        return "steering" in self.places

    def __str__(self) -> str:
        return repr(",".join(self.cells)[:80])


def read_header(cells: list[str]) -> Header | None:
    """None unless these could be headings: two or more, and no number among them."""
    filled = [cell for cell in cells if cell]
    if len(filled) < 2 or any(parse_number(cell) is not None for cell in filled):
        return None
    words = [
        re.sub(r"[^a-z]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell).lower()) for cell in cells
    ]
    places: dict[str, int] = {}
    for place in sorted(range(len(cells)), key=lambda place: len(words[place])):  # Plainest first.
        fitting = (
            name for name, form in _HEADINGS.items() if re.search(rf"\b({form})", words[place])
        )
        if name := next(fitting, None):
            places.setdefault(name, place)

    def says(name: str, form: str) -> bool:
        return name in places and bool(re.search(rf"\b({form})\b", words[places[name]]))

    mph_per_unit = next((mph for form, mph in _MPH_PER_UNIT.items() if says("speed", form)), 1.0)
    return Header(cells, places, says("steering", "deg|degrees?"), mph_per_unit)
