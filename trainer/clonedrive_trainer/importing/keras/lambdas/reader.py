"""Following a Lambda's instructions with a stand-in for its tensor, to list what it does."""

import base64
import binascii
from typing import Any

from clonedrive_trainer.importing.keras.lambdas.dialects import DIALECTS, OPERATORS, Dialect
from clonedrive_trainer.importing.keras.lambdas.marshalled import (
    MAX_BYTES,
    Code,
    UnreadableError,
    read_code,
)
from clonedrive_trainer.importing.keras.lambdas.symbols import Name, call, index
from clonedrive_trainer.importing.steps import Traced, Transform, calculate

_MAX_STACK = 64


def read_lambda(config: dict[str, Any]) -> tuple[Transform, ...]:
    """Raises `UnreadableError` unless every Python that could have written it means the same."""
    function = config.get("function")
    if isinstance(function, dict):  # Keras 3.
        parts = function.get("config")
        keys = ("code", "defaults", "closure")
        function = [parts.get(key) for key in keys] if isinstance(parts, dict) else None
    if isinstance(function, dict | str) or not function:
        function = [function]
    parts = [*map(_plain, function), None, None]  # Older files leave out the last two.
    text, defaults, closure = parts[:3]
    if not isinstance(text, str) or config.get("function_type") == "function":
        raise UnreadableError("is stored by its name alone")
    content = _content(text)
    arguments = config.get("arguments") or {}

    readings = set()
    faults = []
    for dialect in DIALECTS:
        follower = None
        try:
            follower = _Follower(read_code(content, dialect.header_fields), dialect)
            readings.add(follower.follow(defaults or (), closure or (), arguments))
        except (
            UnreadableError,
            LookupError,
            TypeError,
            ValueError,
            ArithmeticError,
            AttributeError,
        ) as error:
            is_named = isinstance(error, UnreadableError)
            reason = str(error) if is_named else "does more than arithmetic, cropping and resizing"
            faults.append(
                (
                    is_named and follower is not None,
                    follower.progress if follower else -1,
                    is_named,
                    reason,
                )
            )
    if len(readings) != 1:
        # The dialect that got furthest is the right one, and knows the real reason.
        raise UnreadableError("can be read in two ways" if readings else max(faults)[-1])
    return readings.pop()


def _plain(value: Any) -> Any:
    is_tuple = isinstance(value, dict) and value.get("class_name") == "__tuple__"
    return value.get("items", value.get("config")) if is_tuple else value


def _content(text: str) -> bytes:
    """Base64 since Keras 2.0.3, and the bytes themselves before."""
    if len(text) > 2 * MAX_BYTES:
        raise UnreadableError("is too long")
    try:
        return base64.b64decode(text.replace("\n", ""), validate=True)
    except (binascii.Error, ValueError):
        return text.encode("raw_unicode_escape")


class _Follower:
    """There are no jumps among the instructions that it knows, so it ends with the code."""

    def __init__(self, code: Code, dialect: Dialect) -> None:
        self._code = code
        self._dialect = dialect
        self._stack: list[Any] = []
        self._keywords: tuple[str, ...] = ()
        self.progress = 0

    def follow(self, defaults: Any, closure: Any, given: dict[str, Any]) -> tuple[Transform, ...]:
        names = self._code.variables
        count = self._code.arguments
        self._closure = list(closure)
        self._locals = dict(zip(reversed(names[:count]), reversed(defaults), strict=False))
        if self._dialect.version >= (3, 11):  # There the free variables follow the others.
            self._locals |= dict(zip(reversed(names), reversed(closure), strict=False))
        self._locals |= {**given, names[0]: Traced()}
        for operation, argument in self._dialect.instructions(self._code.instructions):
            if operation == "return":
                result = self._stack.pop()
                if isinstance(result, Traced) and not self._stack:
                    return result.steps
                break
            self._do(operation, argument)
            self.progress += 1
            if len(self._stack) > _MAX_STACK:
                break
        raise UnreadableError("does not return one tensor")

    def _do(self, operation: str, argument: int) -> None:
        code = self._code
        stack = self._stack
        version = self._dialect.version
        match operation:
            case "constant":
                stack.append(code.constants[argument])
            case "integer":
                stack.append(argument)
            case "local":
                stack.append(self._locals[code.variables[argument]])
            case "free":
                stack.append(self._closure[argument])
            case "store":
                self._locals[code.variables[argument]] = stack.pop()
            case "two_locals" | "store_then_local" | "two_stores":
                self._do("local" if operation == "two_locals" else "store", argument >> 4)
                self._do("store" if operation == "two_stores" else "local", argument & 15)
            case "unpack":
                stack += [item for item, _ in zip(stack.pop(), range(argument), strict=True)][::-1]
            case "global":
                stack.append(Name((code.names[argument >> (version >= (3, 11))],)))
            case "attribute" | "method" | "import_from":
                name = code.names[argument >> (operation == "attribute" and version >= (3, 12))]
                owner = stack[-1] if operation == "import_from" else stack.pop()
                if not isinstance(owner, Name):
                    raise UnreadableError(f"uses .{name!s:.40}")
                stack.append(Name((*owner.parts, name)))
            case "import":
                self._pop(2)
                stack.append(Name((code.names[argument],)))
            case "pop":
                stack.pop()
            case "tuple":
                stack.append(self._pop(argument))
            case "extend":
                start, more = self._pop(2)
                stack.append((*start, *more)[:_MAX_STACK])
            case "slice":
                stack.append(slice(*self._pop(argument)))
            case "operator":
                self._do(OPERATORS[argument], 0)
            case "index":
                stack.append(index(*self._pop(2)))
            case "negate":
                stack.append(_calculate("*", stack.pop(), -1))
            case "+" | "-" | "*" | "/":
                stack.append(_calculate(operation, *self._pop(2)))
            case "old_divide":
                left, right = self._pop(2)
                is_whole = isinstance(left, int) and isinstance(right, int)
                stack.append(left // right if is_whole else _calculate("/", left, right))
            case "keywords":
                self._keywords = code.constants[argument]
            case "call_with_keywords":
                self._keywords = stack.pop()
                self._do("call", argument)
            case "call":
                keywords = self._keywords
                self._keywords = ()
                named = dict(zip(keywords, self._pop(len(keywords)), strict=True))
                stack.append(call(*self._pop(argument - len(keywords) + 1), **named))
            case "call_with_pairs":
                pairs = self._pop(2 * (argument >> 8))
                named = dict(zip(pairs[::2], pairs[1::2], strict=True))
                stack.append(call(*self._pop((argument & 255) + 1), **named))

    def _pop(self, count: int) -> tuple[Any, ...]:
        return tuple(reversed([self._stack.pop() for _ in range(count)]))


def _calculate(operator: str, left: Any, right: Any) -> Any:
    for side in (left, right):
        if isinstance(side, Name):
            raise side.unknown()
    return calculate(operator, left, right)
