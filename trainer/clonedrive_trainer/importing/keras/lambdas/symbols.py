"""What the TensorFlow functions that a Lambda may name would do to its tensor."""

from dataclasses import dataclass
from typing import Any

from clonedrive_trainer.graphs.resizing import TF1_METHODS, TF2_METHODS
from clonedrive_trainer.importing.keras.lambdas.marshalled import UnreadableError
from clonedrive_trainer.importing.steps import (
    Arctangent,
    Crop,
    Grey,
    Normalise,
    Resize,
    Traced,
    calculate,
)

_ARITHMETIC = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "truediv": "/"}
_METHODS_BY_NUMBER = ("bilinear", "nearest", "bicubic", "area")


@dataclass(frozen=True)
class Name:
    """A global, such as `tf.image.resize`. Its value was not saved."""

    parts: tuple[str, ...]

    def unknown(self) -> UnreadableError:
        name = ".".join(str(part)[:40] for part in self.parts[:6] if isinstance(part, str))
        return UnreadableError(f"uses {name}, which the file does not hold")


def call(function: Any, /, *given: Any, **named: Any) -> Any:
    if not isinstance(function, Name):
        raise UnreadableError("calls something that is no function")
    name = function.parts[-1]
    tensor = given[0] if given else named.pop("images", None)
    named.pop("name", None)
    if name in _ARITHMETIC and not any(isinstance(argument, Name) for argument in given):
        return calculate(_ARITHMETIC[name], *given, **named)
    if not isinstance(tensor, Traced):
        raise function.unknown()
    if name == "to_float" or (name == "cast" and "float" in _word(*given[1:], *named.values())):
        return tensor
    if name in ("rgb_to_grayscale", "atan"):
        return tensor.then(Arctangent() if name == "atan" else Grey())
    if name == "l2_normalize":
        return tensor.then(_normalisation(*given[1:], **named))
    if name.startswith("resize") and "image" in function.parts:
        return tensor.then(_resize(function, *given[1:], **named))
    raise function.unknown()


def index(tensor: Any, key: Any) -> Any:
    """Read a crop. Only `x[:, top:bottom, left:right]` is understood."""
    if not isinstance(tensor, Traced):
        raise tensor.unknown() if isinstance(tensor, Name) else TypeError
    whole = slice(None)
    batch, rows, columns, channels = (*key, whole, whole)[:4]
    ends = rows.start, rows.stop, columns.start, columns.stop
    are_numbers = all(end is None or (type(end) is int and abs(end) < 1 << 16) for end in ends)
    if not (batch == channels == whole and rows.step is columns.step is None and are_numbers):
        raise UnreadableError("takes more than a plain crop")
    return tensor.then(Crop(ends[:2], ends[2:]))


def _normalisation(axis: Any = None, dim: Any = None, epsilon: float = 1e-12) -> Normalise:
    axes = dim if axis is None else axis
    if axes is None:  # The whole batch, which in a script is one frame.
        return Normalise(None, epsilon)
    return Normalise(tuple(axes) if isinstance(axes, tuple | list) else (axes,), epsilon)


def _resize(
    function: Name, size: Any, method: Any = None, align_corners: Any = False, **others: Any
) -> Resize:
    for part in size if isinstance(size, tuple | list) else (size,):
        if isinstance(part, Name):
            raise part.unknown()
    name = function.parts[-1]
    is_second = name == "resize" and "v1" not in function.parts
    if name not in ("resize", "resize_images"):  # As resize_area. What follows is align_corners.
        align_corners = method or align_corners
        method = name[7:]
    word = _METHODS_BY_NUMBER[method or 0] if isinstance(method, int | None) else _word(method)
    word = word.removesuffix("_neighbor")
    known = TF2_METHODS if is_second else TF1_METHODS
    if align_corners:  # In TensorFlow 2, that place is for preserve_aspect_ratio.
        known = {} if is_second else {"bilinear": "tf-aligned"}
    if word not in known or any(others.values()):
        raise UnreadableError("resizes in an unusual way")
    height, width = size
    return Resize(height, width, known[word])


def _word(value: Any) -> str:
    word = value.parts[-1] if isinstance(value, Name) else value
    return word.lower() if isinstance(word, str) else ""
