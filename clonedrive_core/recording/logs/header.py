"""What a log's header says of its columns."""

import re
from dataclasses import dataclass

from clonedrive_core.recording.logs.numbers import parse_number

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
    "crashed": r"crash",
}
_MPH_PER_KM_H = 0.621371
_MPH_PER_UNIT = {r"km ?p?h|kph": _MPH_PER_KM_H, r"m p?s|mps": 2.236936}
# udacity-gym logs the command that was in force as `steering_angle`, and the new one beside it.
_GYM_LABELS = {"steering": "predicted_steering_angle", "throttle": "predicted_throttle"}
_GYM_IMAGE = "image_filename"
_GYM_NOTE = (
    "this is a log of udacity-gym: took its speed as km/h, and predicted_steering_angle as the"
    " steering, since its steering_angle is the command of the row before"
)


@dataclass(frozen=True, eq=False)
class Header:
    cells: list[str]
    places: dict[str, int]
    """Of the columns that were understood."""
    is_in_degrees: bool = False
    mph_per_unit: float = 1.0
    note: str = ""
    """What was taken for granted about its columns, if the headings do not say it."""

    @property
    def is_understood(self) -> bool:
        return "steering" in self.places

    def marks_a_crash(self, row: list[str]) -> bool:
        """Research builds of the simulator have a column for that."""
        place = self.places.get("crashed", len(row))
        return place < len(row) and (row[place].lower() == "true" or bool(parse_number(row[place])))

    def __str__(self) -> str:
        return repr(",".join(self.cells)[:80])


def read_header(cells: list[str]) -> Header | None:
    """Read a header. None unless these could be headings: two or more, and no number among them."""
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

    if _GYM_IMAGE in cells and _GYM_LABELS["steering"] in cells:
        places |= {name: cells.index(cell) for name, cell in _GYM_LABELS.items() if cell in cells}
        return Header(cells, places, mph_per_unit=_MPH_PER_KM_H, note=_GYM_NOTE)

    def says(name: str, form: str) -> bool:
        return name in places and bool(re.search(rf"\b({form})\b", words[places[name]]))

    mph_per_unit = next((mph for form, mph in _MPH_PER_UNIT.items() if says("speed", form)), 1.0)
    return Header(cells, places, says("steering", "deg|degrees?"), mph_per_unit)
