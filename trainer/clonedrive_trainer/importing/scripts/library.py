"""Calls of anything that the script does not define itself, and what they reveal about it."""

import ast
import functools
import re
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from clonedrive_trainer.importing.scripts import imaging, operators, steering
from clonedrive_trainer.importing.scripts.frames import Frame, Operation, merged
from clonedrive_trainer.importing.scripts.operators import MAX_ITEMS, MISUSES, flattened, unfollowed
from clonedrive_trainer.importing.scripts.steering import Steering
from clonedrive_trainer.importing.scripts.values import (
    UNKNOWN,
    Encoded,
    External,
    Line,
    Method,
    Scope,
    is_number,
    is_sequence,
)

_LOADERS = ("load_model", "load_weights", "InferenceSession", "load", "open")
_PREDICTORS = ("predict", "predict_on_batch", "run", "forward", "eval")
_A_NETWORK = re.compile(r"(?i)(model|sequential|load|function)\w*\(\)[\w.()]*$")
_DECODERS = ("open", "imread", "load_img", "decode_jpeg", "decode_image")
_CONVERSIONS = (
    *("float", "float32", "float64", "str", "__str__", "repr", "item", "numpy", "tolist"),
    *("array", "asarray", "squeeze", "flatten", "ravel", "reshape", "view", "astype"),
    *("cpu", "detach", "round", "nan_to_num", "Path", "abspath", "expanduser", "list", "tuple"),
)
_STACKERS = ("array", "asarray", "stack", "float32")
_LIMITS: dict[str, Callable[..., Any]] = {
    "min": min,
    "max": max,
    "clip": lambda value, low, high: min(max(value, low), high),
}
_PURE: dict[str, Callable[..., Any]] = {
    "abs": abs,
    "fabs": abs,
    "int": int,
    "round": round,
    "float": float,
    "floor": lambda value: int(value // 1),
    "ceil": lambda value: -int(-value // 1),
}
_OF_A_FINITE_NUMBER = {"isnan": False, "isinf": False, "isfinite": True}
_CONTAINER_METHODS = ("append", "appendleft", "pop", "popleft", "insert", "get")


class Prediction(NamedTuple):
    frame: Frame
    other_inputs: list[Any]
    line: Line


class Transform(NamedTuple):
    """One of torchvision's, made but not yet called."""

    name: str
    given: list[Any]
    named: dict[str, Any]
    line: Line


@dataclass
class Library:
    """The libraries that a script calls. It keeps what the script has shown of itself."""

    frame_number: int = 0
    handler: Any = None
    loaded_files: list[str] = field(default_factory=list)
    predictions: list[Prediction] = field(default_factory=list)
    sent: dict[str, Any] = field(default_factory=dict)
    _defaults: Scope = field(default_factory=lambda: Scope(Path()))

    def call(self, function: Any, given: list[Any], named: dict[str, Any], line: Line) -> Any:
        result = function.then("()") if isinstance(function, External) else UNKNOWN
        operands = [*([function.owner] if isinstance(function, Method) else []), *given]
        try:
            if isinstance(function, Transform):
                return _transformed(function, given[0])
            if isinstance(function, Method):
                return self._call_named(function.name, operands, named, line)
            return self._call_external(function, given, named, line)
        except MISUSES:
            return unfollowed([*operands, named], line, result)

    def predict(self, inputs: list[Any], line: Line) -> Steering:
        items = flattened(inputs)
        frame, *more_frames = (item for item in items if isinstance(item, Frame))
        frame = frame.unfollowed(line) if more_frames else frame
        self.predictions.append(Prediction(frame, list(filter(is_number, items)), line))
        return Steering({self.frame_number: 1.0})

    def _call_external(
        self, function: External, given: list[Any], named: dict[str, Any], line: Line
    ) -> Any:
        last = function.last
        is_network = last in _PREDICTORS or _A_NETWORK.search(function.name)
        inputs = [*given, named.get("x"), named.get("input_feed"), named.get("feed_dict")]
        if is_network and any(isinstance(item, Frame) for item in flattened(inputs)):
            return self.predict(inputs, line)
        if last in _LOADERS and given and isinstance(given[0], str):
            self.loaded_files.append(given[0])
        elif last == "on" and given[:1] == ["telemetry"]:
            self.handler = named.get("handler", given[1])
        elif last == "emit" and given[:1] == ["steer"]:
            self.sent = dict(named.get("data") or given[1])
        elif last == "add_argument" and "default" in named:
            flag = named.get("dest") or max(given, key=len).lstrip("-").replace("-", "_")
            self._defaults.names[flag] = named["default"]
        elif last == "add_argument" and named.get("action") == "store_true":
            self._defaults.names[max(given, key=len).lstrip("-").replace("-", "_")] = False
        elif last == "parse_args":
            return self._defaults
        elif function.name.startswith("torchvision.transforms") and last[0].isupper():
            return Transform(last, given, named, line)
        elif last == "deque":
            return (
                deque(*given, **{"maxlen": MAX_ITEMS} | named) if len(given) < 2 else deque(*given)
            )
        else:
            return self._call_named(function.name, given, named, line)
        return function.then("()")

    def _call_named(self, name: str, given: list[Any], named: dict[str, Any], line: Line) -> Any:
        """A method's owner is its first argument here."""
        last = name.rpartition(".")[2]
        if not given:
            given = [named.pop("src")]
        first, *rest = given
        if last in _STACKERS and is_sequence(first) and [type(item) for item in first] == [Frame]:
            first = first[0].with_axis(0)
            rest = [] if last == "stack" else rest
            name = "numpy.array"
        if last == "merge":
            return replace(merged(given[-1], line), is_pil=len(given) > 1)
        if name == "replace" and not isinstance(first, str):
            return first  # A number's decimal mark is changed.
        if isinstance(first, Encoded):
            return _decoded(last, line)
        if isinstance(first, Frame):
            return imaging.apply(name, first, rest, named, line)
        if name == last and last in _CONTAINER_METHODS and isinstance(first, list | deque | dict):
            return getattr(first, last)(*rest) if len(first) < MAX_ITEMS else UNKNOWN
        return _plain_call(last, given, line)


def _decoded(function: str, line: Line) -> Encoded | Frame:
    if function == "imdecode":
        return Frame().then(Operation("swap", line))
    return Frame(is_pil=function in ("open", "load_img")) if function in _DECODERS else Encoded()


def _transformed(transform: Transform, frame: Frame) -> Any:
    try:
        return imaging.apply(transform.name, frame, *transform[1:])
    except MISUSES:
        return frame.unfollowed(transform.line)


def _plain_call(function: str, given: list[Any], line: Line) -> Any:
    """Call a function of numbers, a steering value, text or a container."""
    first = given[0]
    numbers = flattened(given)
    has_steering = any(isinstance(number, Steering) for number in numbers)
    if function in _OF_A_FINITE_NUMBER and has_steering:
        return _OF_A_FINITE_NUMBER[function]
    if function in _LIMITS:
        limit = _LIMITS[function]
        return steering.limited(limit, numbers, line) if has_steering else limit(*numbers)
    if function in _PURE and is_number(first):
        return _PURE[function](*given)
    if function in _CONVERSIONS and not isinstance(first, External):
        return first
    if function in _PURE and has_steering:
        return steering.through(_PURE[function], given, line)
    if function in ("sum", "mean") and len(given) == 1:
        total = functools.reduce(lambda a, b: operators.binary(ast.Add, a, b, line), numbers)
        return total if function == "sum" else operators.binary(ast.Div, total, len(numbers), line)
    if function == "format" and len(given) == 2:
        return given[1]
    if function == "join" and isinstance(given[-1], str):
        return given[-1]  # Of a path, only the end matters.
    if function == "range" and len(range(*given)) <= MAX_ITEMS:
        return list(range(*given))
    return {"len": len}[function](first)
