"""Python's operators on a script's values. What cannot be worked out is unknown, and no error."""

import ast
import operator
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from clonedrive_trainer.importing.scripts import steering
from clonedrive_trainer.importing.scripts.frames import Frame
from clonedrive_trainer.importing.scripts.steering import Steering
from clonedrive_trainer.importing.scripts.values import (
    UNKNOWN,
    Condition,
    Encoded,
    External,
    Line,
    is_number,
    is_sequence,
)

MISUSES = (TypeError, ValueError, LookupError, ArithmeticError, AttributeError)
"""What following a call or an operator raises for arguments that it does not know."""
MAX_ITEMS = 1000
_LARGEST_NUMBER = 1e12
_BINARY: dict[type, tuple[str, Callable[[Any, Any], Any]]] = {
    ast.Add: ("+", operator.add),
    ast.Sub: ("-", operator.sub),
    ast.Mult: ("*", operator.mul),
    ast.Div: ("/", operator.truediv),
    ast.FloorDiv: ("//", operator.floordiv),
    ast.Mod: ("%", operator.mod),
    ast.Pow: ("**", lambda base, power: float(base) ** power),
}
_COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Is: operator.is_,
    ast.IsNot: operator.is_not,
    ast.In: lambda item, container: item in container,
    ast.NotIn: lambda item, container: item not in container,
}


def binary(kind: type, left: Any, right: Any, line: Line) -> Any:
    try:
        return _binary(*_BINARY[kind], left, right, line)
    except MISUSES:
        return unfollowed([left, right], line)


def _binary(
    sign: str, operation: Callable[[Any, Any], Any], left: Any, right: Any, line: Line
) -> Any:
    if isinstance(left, Frame):
        return left.calculated(sign, right, True, line)
    if isinstance(right, Frame):
        return right.calculated(sign, left, False, line)
    if isinstance(left, Steering) or isinstance(right, Steering):
        return steering.calculate(sign, operation, left, right, line)
    if is_number(left) and is_number(right):
        result = operation(left, right)
        return result if is_number(result) and abs(result) < _LARGEST_NUMBER else UNKNOWN
    if sign == "+" and type(left) is type(right) and len(left) + len(right) <= MAX_ITEMS:
        return left + right
    if sign == "*" and is_sequence(left) and len(left) * right <= MAX_ITEMS:
        return left * right
    return right if isinstance(right, str) else UNKNOWN  # Of a path, only the end matters.


def unfollowed(operands: list[Any], line: Line, otherwise: Any = UNKNOWN) -> Any:
    """Return the result of something unknown. A frame or a steering in it keeps note of that."""
    for operand in flattened(operands):
        if isinstance(operand, Frame):
            return operand.unfollowed(line)
        if isinstance(operand, Steering):
            return operand.noting(line)
    return otherwise


def flattened(value: Any, depth: int = 4) -> list[Any]:
    """Return the items of nested containers, up to a limit: one may hold itself."""
    if isinstance(value, dict):
        value = list(value.values())
    if not (is_sequence(value) or isinstance(value, deque)):
        return [value]
    items: list[Any] = []
    for item in value if depth else ():
        items += flattened(item, depth - 1)
        if len(items) > MAX_ITEMS:
            break
    return items


def compare(kind: type, left: Any, right: Any) -> bool | Condition:
    if kind in (ast.Is, ast.IsNot, ast.Eq, ast.NotEq) and right is None:
        is_there = not isinstance(left, External) or left.name.endswith(")")
        return bool(_COMPARISONS[kind](left, None)) if is_there else Condition()
    sides = flattened([left, list(right) if isinstance(right, dict) else right])
    if any(isinstance(side, External | Frame | Condition) for side in sides):
        return Condition()
    try:
        holds = bool(_COMPARISONS[kind](*map(usual_value, (left, right))))
    except MISUSES:
        return Condition()
    return Condition(holds) if any(isinstance(side, Steering) for side in sides) else holds


def usual_value(value: Any) -> Any:
    return value.usual if isinstance(value, Steering) else value


def truth(value: Any) -> bool | Condition:
    if isinstance(value, Condition):
        return value
    return Condition() if isinstance(value, External | Steering) else bool(value)


def index(owner: Any, key: Any, line: Line) -> Any:
    try:
        if isinstance(owner, Frame):
            return owner.indexed(key, line)
        if isinstance(owner, Steering):
            return _output_of(owner, key)
        if isinstance(owner, External | Encoded):
            return owner
        return owner[key]
    except MISUSES:
        return unfollowed([owner], line) if isinstance(owner, Frame | Steering) else UNKNOWN


def _output_of(answer: Steering, key: Any) -> Steering:
    """An index of 0 only unwraps a batch. Any other picks one of several outputs."""
    picks = [part for part in flattened(key) if isinstance(part, int | str) and part not in (0, -1)]
    return replace(answer, pick=picks[0]) if picks else answer


def either(usual: Any, other: Any, line: Line) -> Any:
    """Return what stands for two values, of which a condition chooses one."""
    if usual is other or other is None:
        return usual
    if usual is None:
        return other
    if not (is_sequence(usual) or isinstance(usual, dict | deque)) and usual == other:
        return usual
    if isinstance(usual, Frame) or isinstance(other, Frame):
        return unfollowed([usual, other], line)
    if steering.as_steering(usual) and steering.as_steering(other):
        return steering.either(usual, other, line)
    return unfollowed([usual, other], line, usual if isinstance(usual, External) else UNKNOWN)
