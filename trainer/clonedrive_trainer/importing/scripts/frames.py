"""The camera's frame on its way through a script, with each step that it has been through."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from clonedrive_core.recording.frames import HEIGHT_PX, WIDTH_PX
from clonedrive_trainer.importing.scripts.values import UNKNOWN, Line, is_number, is_sequence

_LARGEST_SIDE_PX = 1024


class Operation(NamedTuple):
    kind: Literal["crop", "resize", "swap", "colour", "channel", "blur", "scale", "view", "other"]
    line: Line
    value: Any = None
    is_on_bytes: bool = True


@dataclass(frozen=True)
class Frame:
    steps: tuple[Operation, ...] = ()
    height: int | None = HEIGHT_PX
    width: int | None = WIDTH_PX
    """None once it is resized to a size that the source does not give."""
    channels: int = 3
    axes: str = "HWC"
    """In order. N is any axis of size 1 that was added."""
    is_pil: bool = False
    is_bytes: bool = True

    def then(self, step: Operation, **changes: Any) -> "Frame":
        return replace(
            self, steps=(*self.steps, step._replace(is_on_bytes=self.is_bytes)), **changes
        )

    def unfollowed(self, line: Line) -> "Frame":
        return self.then(Operation("other", line))

    def size_of(self, axis: str) -> Any:
        return {"N": 1, "H": self.height, "W": self.width, "C": self.channels}[axis] or UNKNOWN

    @property
    def shape(self) -> tuple[Any, ...]:
        return tuple(map(self.size_of, self.axes))

    def with_axis(self, at: int) -> "Frame":
        at %= len(self.axes) + 1
        label = "C" if "C" not in self.axes and at == len(self.axes) else "N"
        return replace(self, axes=self.axes[:at] + label + self.axes[at:], is_pil=False)

    def transposed(self, order: Any) -> "Frame":
        axes = "".join(self.axes[at] for at in order)
        if sorted(axes) != sorted(self.axes) or "HW" not in axes:
            raise ValueError
        return replace(self, axes=axes)

    def reshaped(self, sizes: Any, line: Line) -> "Frame":
        """Reshape. Axes of size 1 may come or go, and the colours may be made to seem first."""
        if self.axes.endswith("HWC") and self.channels == 3 and len(sizes) > 2 and sizes[-3] == 3:
            viewed = self.then(Operation("view", line), axes=self.axes.replace("HWC", "CHW"))
            return viewed.reshaped(sizes, line)
        wanted = [axis for axis in self.axes if self.size_of(axis) != 1]
        axes = ""
        for at, size in enumerate(sizes):
            is_spare = len(sizes) - at > len(wanted)
            if is_spare and size in (1, -1):
                axes += "N" if wanted else "C"
            elif size in (self.size_of(wanted[0]), -1) or self.size_of(wanted[0]) is UNKNOWN:
                axes += wanted.pop(0)
            else:
                raise ValueError
        if wanted:
            raise ValueError
        return replace(self, axes=axes)

    def cropped(self, rows: slice, columns: slice, line: Line) -> "Frame":
        if rows == columns == slice(None):
            return self
        if self.height is None or self.width is None:
            raise ValueError
        down = range(self.height)[rows]
        across = range(self.width)[columns]
        # A slice with a step is a crop to a whole number of steps, and then the nearest pixels.
        height = len(down) * down.step
        width = len(across) * across.step
        bottom = self.height - down.start - height
        right = self.width - across.start - width
        if min(height, width) <= 0 or min(bottom, right) < 0:
            raise ValueError
        frame = self
        if any(margins := (down.start, bottom, across.start, right)):
            frame = self.then(Operation("crop", line, margins), height=height, width=width)
        return frame.resized(len(down), len(across), "nearest", line)

    def resized(self, height: Any, width: Any, method: str, line: Line) -> "Frame":
        if not (is_number(height) and is_number(width)):
            height = width = None
        elif not all(isinstance(n, int) and 0 < n <= _LARGEST_SIDE_PX for n in (height, width)):
            raise ValueError
        elif (height, width) == (self.height, self.width):
            return self
        return self.then(
            Operation("resize", line, (height, width, method)), height=height, width=width
        )

    def recoloured(self, space: str, line: Line, is_from_bgr: bool = False) -> "Frame":
        step = Operation("colour", line, (space, is_from_bgr))
        if space == "gray":
            return self.then(step, channels=1, axes=self.axes.replace("C", ""))
        return self.then(step)

    def scaled(self, gain: Any, offset: Any, line: Line) -> "Frame":
        """Apply a gain and an offset. Each is one number, or one for each channel."""
        gains, offsets = (np.ravel(np.asarray(values, float)) for values in (gain, offset))
        if not {len(gains), len(offsets)} <= {1, self.channels}:
            raise ValueError
        return self.then(Operation("scale", line, (tuple(gains), tuple(offsets))), is_bytes=False)

    def cast(self, kind: str) -> "Frame":
        if "float" in kind or "double" in kind:
            return replace(self, is_bytes=False, is_pil=False)
        if "int" not in kind or any(step.kind == "scale" for step in self.steps):
            raise ValueError
        return replace(self, is_bytes="uint8" in kind, is_pil=False)

    def indexed(self, key: Any, line: Line) -> "Frame":
        parts = list(key) if isinstance(key, tuple) else [key]
        if Ellipsis not in parts:
            parts.append(Ellipsis)
        given = sum(part is not None and part is not Ellipsis for part in parts)
        at = parts.index(Ellipsis)
        parts[at : at + 1] = [slice(None)] * (len(self.axes) - given)
        own = dict(zip(self.axes, (part for part in parts if part is not None), strict=True))
        frame = self.cropped(_as_slice(own["H"]), _as_slice(own["W"]), line)
        frame = frame._with_channels(own.get("C", slice(None)), line)
        kept = (axis for axis in self.axes if not isinstance(own[axis], int))
        frame = replace(frame, axes="".join(kept))
        for at, part in enumerate(part for part in parts if not isinstance(part, int)):
            frame = frame.with_axis(at) if part is None else frame
        return frame

    def _with_channels(self, key: Any, line: Line) -> "Frame":
        every = list(range(self.channels))
        chosen = np.ravel(np.array(every)[list(key) if is_sequence(key) else key]).tolist()
        if chosen == every:
            return self
        if chosen == [2, 1, 0]:
            return self.then(Operation("swap", line))
        (channel,) = chosen
        return self.then(Operation("channel", line, channel), channels=1)

    def calculated(self, sign: str, number: Any, is_first: bool, line: Line) -> "Frame":
        """Apply an operator, with the frame as its first or its second operand."""
        values = np.asarray(number)
        wraps_round = self.is_bytes and sign != "/" and values.dtype.kind == "i" and not values.ndim
        if wraps_round or values.dtype.kind not in "if" or (not values.all() and sign in "*/"):
            raise ValueError
        by_sign: dict[str, tuple[Any, Any]] = {
            "+": (1, values),
            "-": (1, -values) if is_first else (-1, values),
            "*": (values, 0),
        }
        if sign == "/" and is_first:
            by_sign[sign] = 1 / values, 0
        gain, offset = by_sign[sign]
        return self.scaled(gain, offset, line)


def merged(parts: Sequence[Frame], line: Line) -> Frame:
    """Join the channels that one frame was split into."""
    (steps,) = {part.steps[:-1] for part in parts}
    if any(part.steps[-1].kind != "channel" for part in parts):
        raise ValueError
    whole = replace(parts[0], steps=steps, channels=3, axes="HWC")
    return whole.indexed((..., [part.steps[-1].value for part in parts]), line)


def _as_slice(key: Any) -> slice:
    if not isinstance(key, slice):
        raise TypeError
    return key
