"""A number that comes from the network's answers, and the arithmetic that a script does with it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from clonedrive_trainer.importing.scripts.values import Line, is_number

_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Steering:
    """A weighted sum of the answers to several frames, plus an offset."""

    weights: dict[int, float] = field(default_factory=dict)
    """By the frame's number."""
    offset: float = 0.0
    usual: float = 0.0
    """Its value while the network answers 0. The throttle is worked out with this."""
    unexpressed: frozenset[Line] = frozenset()
    """Lines that did something to it which is no such sum."""
    pick: int | str | None = None
    """Which of the network's outputs it is."""
    line: Line | None = None
    """The last one that changed it."""

    def noting(self, line: Line) -> "Steering":
        return replace(self, unexpressed=self.unexpressed | {line})


def as_steering(value: Any) -> Steering | None:
    if is_number(value):
        return Steering(offset=value, usual=value)
    return value if isinstance(value, Steering) else None


def calculate(
    sign: str, operation: Callable[[Any, Any], Any], left: Any, right: Any, line: Line
) -> Steering:
    """Apply an operator. At least one operand is a `Steering`."""
    first = as_steering(left)
    second = as_steering(right)
    if first is None or second is None:
        return (first or second or Steering()).noting(line)
    if sign in ("+", "-"):
        factors = (1.0, operation(0, 1))
    elif sign in ("*", "/") and not second.weights:
        factors = (operation(1, second.offset), 0.0)
    elif sign == "*" and not first.weights:
        factors = (0.0, first.offset)
    else:
        return through(operation, [first, second], line)
    weights: dict[int, float] = {}
    for factor, operand in zip(factors, (first, second), strict=True):
        for frame, weight in operand.weights.items():
            weights[frame] = weights.get(frame, 0.0) + factor * weight
    return Steering(
        {frame: weight for frame, weight in weights.items() if abs(weight) > _NEGLIGIBLE},
        offset=factors[0] * first.offset + factors[1] * second.offset,
        usual=operation(first.usual, second.usual),
        unexpressed=first.unexpressed | second.unexpressed,
        pick=first.pick if first.weights else second.pick,
        line=line,
    )


def through(function: Callable[..., Any], operands: Sequence[Any], line: Line) -> Steering:
    """Apply a function that is not linear. What it did is noted, and cannot be kept."""
    known = [as_steering(operand) or Steering() for operand in operands]
    main = max(known, key=lambda steering: max(steering.weights, default=-1))
    lines = frozenset({line}).union(*(steering.unexpressed for steering in known))
    return replace(main, usual=function(*(steering.usual for steering in known)), unexpressed=lines)


def limited(function: Callable[..., Any], operands: Sequence[Any], line: Line) -> Steering:
    """Apply `min`, `max` or a clip. A limit at full lock or beyond changes nothing."""
    others = [operand for operand in operands if not (is_number(operand) and abs(operand) >= 1)]
    result = through(function, operands, line)
    if len(others) == 1 and isinstance(others[0], Steering):
        return replace(others[0], usual=result.usual)
    return result


def either(usual: Any, other: Any, line: Line) -> Steering:
    """Return what stands for two values, of which a condition chooses one."""
    return limited(lambda first, _: first, [usual, other], line)
