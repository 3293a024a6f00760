"""The flags of an import, each declared once. The command line and Python's keywords follow these.

This module loads nothing heavy, as `--help` reads it.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, Self

from clonedrive_core.plumbing.choices import Colour, Resizing
from clonedrive_core.plumbing.errors import UserError


class Spelling(NamedTuple):
    """How a flag that holds several numbers is typed."""

    separator: str
    parse: Callable[[str, str], tuple[float, ...]]
    """Takes the flag and its text."""


def _parse_crop(flag: str, text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"\d{1,4}:\d{1,4}(:\d{1,4}:\d{1,4})?", text):
        raise UserError(f"{flag} {text} is not TOP:BOTTOM, the rows to cut off, such as 60:25")
    return tuple(map(int, text.split(":")))


def _parse_size(flag: str, text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"\d{1,4}x\d{1,4}", text):
        raise UserError(f"{flag} {text} is not HEIGHTxWIDTH, such as 66x200")
    return tuple(map(int, text.split("x")))


def _parse_channels(flag: str, text: str) -> tuple[float, ...]:
    try:
        values = tuple(map(float, text.strip("[]() ").replace(",", " ").split()))
    except ValueError:
        values = ()
    if len(values) not in (1, 3) or not all(map(math.isfinite, values)):
        raise UserError(f"{flag} {text} is not one number, or three such as 0.485,0.456,0.406")
    return values


_CROP = Spelling(":", _parse_crop)
_SIZE = Spelling("x", _parse_size)
_CHANNELS = Spelling(",", _parse_channels)


def _flag(
    default: object, explanation: str, metavar: str | None = None, spelling: Spelling | None = None
) -> Any:
    about = {"help": explanation, "metavar": metavar, "spelling": spelling}
    return field(default=default, metadata=about)


def as_flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


@dataclass(frozen=True)
class Flags:
    """What a script does to a frame, and to the network's answer. None leaves a flag open."""

    crop: tuple[int, ...] | None = _flag(
        None, "Rows to crop from the top and the bottom.", "TOP:BOTTOM", _CROP
    )
    color: Colour | None = _flag(None, "Colour space of the network's input.")
    blur: int = _flag(0, "Kernel size of a Gaussian blur.", "N")
    scale: str | None = _flag(
        None, "Pixel scale: none, unit, signed, centered, or a formula. Overrides a Lambda."
    )
    resize: Resizing = _flag("linear", "Resize method; the first four are OpenCV's.")
    size: tuple[int, ...] | None = _flag(
        None, "Input size, if the file does not give it.", "HEIGHTxWIDTH", _SIZE
    )
    mean: tuple[float, ...] | None = _flag(
        None, "Mean to subtract, after --scale.", "A,B,C", _CHANNELS
    )
    deviation: tuple[float, ...] | None = _flag(
        None, "Standard deviation to normalise by.", "A,B,C", _CHANNELS
    )
    pick: str | None = _flag(None, "Steering output, by index from 0 or by name.")
    output_scale: str | None = _flag(None, "Formula applied to the output, as in (y-0.5)*2.")
    color_before_resize: bool = _flag(False, "Convert to HSV first, and then resize.")
    speed_input: float | None = _flag(
        None, "Constant value for the network's speed input.", "NUMBER"
    )
    crop_after_resize: bool = _flag(False, "Resize to --size first, and then crop.")
    keep_lambda: bool = _flag(False, "Apply --scale and then the model's own Lambda.")
    blur_after_resize: bool = _flag(False, "Resize first, and then blur.")
    no_rounding: bool = _flag(False, "The script works in floats, and not in whole pixels.")
    reshape_channels: bool = _flag(
        False, "The script puts the colours first by `view` or `reshape`, not `permute`."
    )

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Self:
        """Take flags by their fields' names. Numbers may be typed text, or a sequence."""
        values = {name: value for name, value in given.items() if value is not None}
        for declared in fields(cls):
            spelling = declared.metadata["spelling"]
            if spelling and declared.name in values:
                text = _as_text(values[declared.name], spelling)
                values[declared.name] = spelling.parse(as_flag(declared.name), text)
        if "pick" in values:
            values["pick"] = str(values["pick"])
        return cls(**values)

    @property
    def as_typed(self) -> list[str]:
        """The flags that are not at their defaults."""
        words = []
        for declared in fields(self):
            value = getattr(self, declared.name)
            if value == declared.default:
                continue
            words.append(as_flag(declared.name))
            if value is not True:
                words.append(_as_text(value, declared.metadata["spelling"]))
        return words


FLAG_NAMES = tuple(declared.name for declared in fields(Flags))


def _as_text(value: Any, spelling: Spelling | None) -> str:
    if spelling is None or isinstance(value, str | int | float):
        return str(value)
    return spelling.separator.join(f"{number:.9g}" for number in value)
