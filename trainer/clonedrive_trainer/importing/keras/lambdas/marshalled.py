"""The start of a marshalled code object, from any Python. `marshal` itself is unsafe on it."""

import struct
from typing import Any, NamedTuple

MAX_BYTES = 16_384
_MAX_DEPTH = 6
_MAX_ITEMS = 256
_KEPT_FOR_REFERENCE = 0x80
_SINGLE_VALUES = {"N": None, "T": True, "F": False, ".": ...}


class UnreadableError(Exception):
    """A Lambda that cannot be read. Its message completes "the Lambda ..."."""


class Code(NamedTuple):
    arguments: int
    instructions: bytes
    constants: tuple[Any, ...]
    names: tuple[Any, ...]
    variables: tuple[Any, ...]


def read_code(content: bytes, header_fields: int) -> Code:
    """The header has four, five or six integers, by the Python that wrote it.

    What follows the variables is left unread: on Windows, Keras alters the file name there.
    """
    if len(content) > MAX_BYTES:
        raise UnreadableError("is too long")
    reader = _Reader(content)
    kind = reader.take(1)[0]
    if kind & _KEPT_FOR_REFERENCE:
        reader.references.append(None)
    arguments, *_ = (reader.integer() for _ in range(header_fields))
    instructions, *tuples = (reader.value() for _ in range(4))
    is_code = kind & ~_KEPT_FOR_REFERENCE == ord("c") and isinstance(instructions, bytes)
    if not is_code or not all(isinstance(part, tuple) for part in tuples):
        raise UnreadableError("is damaged")
    return Code(arguments, instructions, *(_as_text(part) for part in tuples))


def _as_text(values: tuple[Any, ...]) -> tuple[Any, ...]:
    """Python 2 kept names as bytes."""
    return tuple(value.decode("latin-1") if isinstance(value, bytes) else value for value in values)


class _Reader:
    def __init__(self, content: bytes) -> None:
        self._content = content
        self._at = 0
        self.references: list[Any] = []
        self._interned: list[bytes] = []

    def take(self, count: int) -> bytes:
        if not 0 <= count <= len(self._content) - self._at:
            raise UnreadableError("is damaged")
        self._at += count
        return self._content[self._at - count : self._at]

    def integer(self) -> int:
        return int.from_bytes(self.take(4), "little", signed=True)

    def value(self, depth: int = 0) -> Any:
        tag = self.take(1)[0]
        slot = len(self.references)
        if tag & _KEPT_FOR_REFERENCE:
            self.references.append(None)  # Its place comes before those of its parts.
        value = self._of_kind(chr(tag & ~_KEPT_FOR_REFERENCE), depth)
        if tag & _KEPT_FOR_REFERENCE:
            self.references[slot] = value
        return value

    def _of_kind(self, kind: str, depth: int) -> Any:
        if kind in _SINGLE_VALUES:
            return _SINGLE_VALUES[kind]
        if kind == "i":
            return self.integer()
        if kind == "g":
            return struct.unpack("<d", self.take(8))[0]
        if kind in "zZaAu":
            length = self.take(1)[0] if kind in "zZ" else self.integer()
            return self.take(length).decode(errors="replace")
        if kind in "st":
            text = self.take(self.integer())
            if kind == "t":
                self._interned.append(text)
            return text
        if kind in "rR":
            earlier = self.references if kind == "r" else self._interned
            index = self.integer()
            if 0 <= index < len(earlier):
                return earlier[index]
        if kind in "():" and depth < _MAX_DEPTH:
            count = 3 if kind == ":" else self.take(1)[0] if kind == ")" else self.integer()
            if 0 <= count <= _MAX_ITEMS:
                items = tuple(self.value(depth + 1) for _ in range(count))
                return slice(*items) if kind == ":" else items
        raise UnreadableError("is damaged, or holds more than numbers and names")
