"""Keeping a released name importable from the module that it has left."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def moved(**homes: str) -> Callable[[str], Any]:
    """A module's `__getattr__`. Each home is "package.module", or "package.module:new_name"."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(name)
        module, _, new_name = homes[name].partition(":")
        return getattr(import_module(module), new_name or name)

    return find
