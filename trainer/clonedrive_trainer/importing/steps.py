"""What a Lambda or a flag can do to a tensor: each says it in words, and adds itself to a graph."""

import ast
import math
import operator
from dataclasses import dataclass
from typing import Any

from clonedrive_core.plumbing.errors import UserError
from clonedrive_trainer.graphs import resizing
from clonedrive_trainer.graphs.builder import Chain, floats, integers
from clonedrive_trainer.graphs.colours import add_colour

_MAX_STEPS = 16
_MAX_FORMULA_CHARACTERS = 120
_LARGEST_NUMBER = 1e9  # Far past any scaling of pixels, and still safe in float32.
_LARGEST_SIDE_PX = 1024
_OPERATIONS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_SIGNS: dict[type, str] = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}


@dataclass(frozen=True)
class Affine:
    gain: float = 1.0
    offset: float = 0.0

    def __post_init__(self) -> None:
        is_usual_gain = 1 / _LARGEST_NUMBER <= abs(self.gain) <= _LARGEST_NUMBER
        if not (is_usual_gain and abs(self.offset) <= _LARGEST_NUMBER):
            raise ValueError("out of range")

    def __str__(self) -> str:
        scaled = f"x/{1 / self.gain:.6g}" if abs(self.gain) < 1 else f"x*{self.gain:.6g}"
        return scaled.removesuffix("*1") + (f"{self.offset:+.6g}" if self.offset else "")

    def add_to(self, chain: Chain) -> None:
        chain.scale(self.gain, self.offset)


@dataclass(frozen=True)
class Resize:
    height: int
    width: int
    method: resizing.Method

    def __post_init__(self) -> None:
        if not all(type(n) is int and 0 < n <= _LARGEST_SIDE_PX for n in (self.height, self.width)):
            raise ValueError("no size")

    def __str__(self) -> str:
        return f"resize to {self.height}x{self.width} ({self.method})"

    def add_to(self, chain: Chain) -> None:
        resizing.add_resize(chain, (self.height, self.width), self.method)


@dataclass(frozen=True)
class Crop:
    rows: tuple[int | None, int | None]
    columns: tuple[int | None, int | None]

    def __str__(self) -> str:
        rows, columns = (f"{a or ''}:{b or ''}" for a, b in (self.rows, self.columns))
        return f"crop to [{rows}, {columns}]"

    def add_to(self, chain: Chain) -> None:
        for axis, (start, stop) in enumerate((self.rows, self.columns), start=2):
            ends = start or 0, 1 << 30 if stop is None else stop
            chain.add("Slice", *(integers(number) for number in (*ends, axis)))


@dataclass(frozen=True)
class Grey:
    def __str__(self) -> str:
        return "to grey"

    def add_to(self, chain: Chain) -> None:
        add_colour(chain, "grey", is_bytes=False)


@dataclass(frozen=True)
class Arctangent:
    def __str__(self) -> str:
        return "atan(x)"

    def add_to(self, chain: Chain) -> None:
        chain.add("Atan")


@dataclass(frozen=True)
class Normalise:
    """TensorFlow's `l2_normalize`, over Keras's axes, or with None over them all."""

    axes: tuple[int, ...] | None
    epsilon: float

    def __post_init__(self) -> None:
        if not (_is_number(self.epsilon) and all(axis in range(-3, 4) for axis in self.axes or ())):
            raise ValueError("no axes")

    def __str__(self) -> str:
        return f"l2_normalize over {f'axes {list(self.axes)}' if self.axes else 'all axes'}"

    def add_to(self, chain: Chain) -> None:
        ours = (0, 1) if chain.is_flat else (0, 2, 3, 1)
        axes = [ours[axis] for axis in self.axes or range(len(ours)) if ours[axis]]
        x = chain.tip
        chain.add("Mul", x)
        if axes:  # Over the batch alone, each value is only divided by its own size.
            chain.add("ReduceSum", integers(*axes))
        chain.add("Max", floats(self.epsilon))
        chain.add("Sqrt")
        chain.add("Div", chain.tip, start=x)


Transform = Affine | Resize | Crop | Grey | Arctangent | Normalise


@dataclass(frozen=True)
class Traced:
    """Stands in for the tensor, and remembers what was done to it."""

    steps: tuple[Transform, ...] = ()

    def then(self, step: Transform) -> "Traced":
        if len(self.steps) >= _MAX_STEPS:
            raise ValueError("too many steps")
        last = self.steps[-1] if self.steps else None
        if isinstance(step, Affine) and isinstance(last, Affine):
            joined = Affine(last.gain * step.gain, last.offset * step.gain + step.offset)
            return Traced((*self.steps[:-1], joined))
        return Traced((*self.steps, step))


def calculate(sign: str, left: Any, right: Any) -> Any:
    """Combine two numbers, or a `Traced` and a number. Anything else is a `TypeError`."""
    tensor, number = (right, left) if isinstance(right, Traced) else (left, right)
    if not _is_number(number):
        raise TypeError
    if _is_number(tensor):
        return _OPERATIONS[sign](left, right)
    if not isinstance(tensor, Traced) or (sign == "/" and tensor is right):
        raise TypeError
    if sign in "*/":
        return tensor.then(Affine(gain=_OPERATIONS[sign](1, number)))
    if sign == "-" and tensor is right:
        return tensor.then(Affine(-1, number))
    return tensor.then(Affine(offset=_OPERATIONS[sign](0, number)))


def parse_formula(text: str, flag: str, advice: str) -> Affine:
    """Parse a formula such as `x/127.5-1`. Python never evaluates it."""
    try:
        if len(text) > _MAX_FORMULA_CHARACTERS:
            raise ValueError
        (step,) = _value_of(ast.parse(text.strip(), mode="eval").body).steps or (Affine(),)
    except (SyntaxError, ValueError, TypeError, LookupError, ArithmeticError, AttributeError):
        raise UserError(f"{flag} {text[:60]} is not understood; give {advice}") from None
    assert isinstance(step, Affine)
    return step


def _value_of(node: ast.expr) -> Any:
    match node:
        case ast.Name(id="x" | "y"):
            return Traced()
        case ast.Constant(value=value):
            return value
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return calculate("*", _value_of(operand), -1)
        case ast.BinOp(left=left, op=sign, right=right):
            return calculate(_SIGNS[type(sign)], _value_of(left), _value_of(right))
    raise ValueError


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value) and abs(value) <= _LARGEST_NUMBER
