"""Keeping a released name importable from the module that it has left."""

from collections.abc import Callable
from typing import Any


def moved(**homes: str) -> Callable[[str], Any]:
    """A module's `__getattr__`. Each home is "package.module", or "package.module:new_name"."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(name)
        module, _, new_name = homes[name].partition(":")
        # Not importlib, which would find a user's own trainer.py: see clonedrive/name_clashes.py.
        return getattr(__import__(module, fromlist=["__name__"]), new_name or name)

    return find
