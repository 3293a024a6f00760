"""What a name in a script can stand for, besides plain numbers, text and containers."""

import ast
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from clonedrive_core.plumbing.errors import UserError


class ScriptError(UserError):
    """The script cannot be followed."""


class Line(NamedTuple):
    file: Path
    number: int
    code: str = ""

    def __str__(self) -> str:
        return f"{self.file.name}:{self.number}"


@dataclass(frozen=True)
class External:
    """Something from a library, by its dotted name, or what came of it. Its value is unknown."""

    name: str = "?"

    @property
    def last(self) -> str:
        return self.name.rpartition(".")[2]

    def then(self, suffix: str) -> "External":
        return External(self.name[-200:] + suffix)


UNKNOWN = External()


@dataclass(frozen=True)
class Condition:
    """One that may go either way. `is_usual` is how it goes while the car steers straight."""

    is_usual: bool = True


@dataclass(frozen=True)
class Encoded:
    """The telemetry's image, before it is decoded."""


@dataclass(eq=False)
class Scope:
    """The names of a module, a call, a class or an instance."""

    file: Path
    parent: "Scope | None" = None
    names: dict[str, Any] = field(default_factory=dict)
    outer_names: set[str] = field(default_factory=set)
    """Those that it declares global or nonlocal."""

    def owner_of(self, name: str) -> "Scope | None":
        if name in self.names:
            return self
        return self.parent.owner_of(name) if self.parent else None

    def holder_of(self, name: str) -> "Scope":
        """Return the scope that an assignment to the name changes."""
        if self.parent is None or name not in self.outer_names:
            return self
        return self.parent.owner_of(name) or self.parent


@dataclass(eq=False)
class Class(Scope):
    is_derived: bool = False
    """From a library's class, as a network is."""


@dataclass(eq=False)
class Instance(Scope):
    """An object of a script's class, which is its parent scope."""


@dataclass(frozen=True, eq=False)
class Function:
    node: ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda
    scope: Scope
    bound: tuple[Any, ...] = ()


class Method(NamedTuple):
    """A method of any value that is no `Scope`."""

    owner: Any
    name: str


def is_number(value: Any) -> bool:
    return isinstance(value, int | float)


def is_sequence(value: Any) -> bool:
    return type(value) in (tuple, list)
