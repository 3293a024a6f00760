"""The import finder that applies the table of old names.

An old module path gives the new module itself, so classes and functions are the same objects under
both. A module's entries are applied only when it is imported by the path that the table lists.
"""

import functools
import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec
from types import FunctionType, ModuleType
from typing import Any

from plumbing.compat.table import OLD_NAMES

_packages: set[str] = set()
_entries: dict[str, dict[str, str]] = defaultdict(dict)
for _old, _new in OLD_NAMES.items():
    _module, _, _name = _old.partition(":")
    _entries[_module][_name] = _new


def keep_old_names(package: str) -> None:
    """Serve a package's old names. Ours call this, so that a user's own `trainer` is left alone."""
    _packages.add(package)
    if _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)


class _Finder:
    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        if name not in _entries or name.partition(".")[0] not in _packages:
            return None
        if "" in _entries[name]:
            return ModuleSpec(name, _AliasLoader, is_package=True)  # type: ignore[arg-type]
        others = (finder for finder in sys.meta_path if finder is not _Finder)
        spec: Any = next(filter(None, (finder.find_spec(name, path) for finder in others)))
        execute = spec.loader.exec_module

        def execute_and_apply(module: ModuleType) -> None:
            execute(module)
            _apply(_entries[name], module)

        spec.loader.exec_module = execute_and_apply
        return spec  # type: ignore[no-any-return]


class _AliasLoader:
    @staticmethod
    def create_module(spec: ModuleSpec) -> None:
        return None

    @staticmethod
    def exec_module(placeholder: ModuleType) -> None:
        entries = _entries[placeholder.__name__]
        module = _load(entries[""]) if entries[""] else placeholder
        _apply(entries, module)
        sys.modules[placeholder.__name__] = module


def _load(module: str) -> ModuleType:
    # Not importlib, which would find a user's own trainer.py: see clonedrive/name_clashes.py.
    return __import__(module, fromlist=["__name__"])


def _resolve(target: str, module: ModuleType) -> Any:
    home, _, name = target.rpartition(":")
    return getattr(_load(home) if home else module, name)


def _apply(entries: dict[str, str], module: ModuleType) -> None:
    names = vars(module).setdefault("__old_names__", {})

    def find(name: str) -> Any:
        if name not in names:
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
        return _resolve(names[name], module)

    vars(module)["__getattr__"] = find
    for old, new in entries.items():
        owner, _, argument = old.removesuffix(")").partition("(")
        class_name, _, member = old.partition(".")
        if argument:
            _rename_argument(getattr(module, owner) if owner else module, argument, new)
        elif member:
            cls = getattr(module, class_name)
            setattr(cls, member, _resolve(new, module) if ":" in new else vars(cls)[new])
        elif old:
            names[old] = new


def _rename_argument(owner: Any, old: str, new: str) -> None:
    """Accept the old keyword throughout a module or a class, and read it as an attribute too."""
    for name, thing in list(vars(owner).items()):
        function = getattr(thing, "__func__", thing)
        if isinstance(owner, ModuleType) and getattr(thing, "__module__", "") != owner.__name__:
            continue  # Only imported there.
        if isinstance(thing, type):
            _rename_argument(thing, old, new)
        elif isinstance(function, FunctionType) and (wrapped := _accepting(function, old, new)):
            setattr(owner, name, wrapped if function is thing else type(thing)(wrapped))
            if name in ("__init__", "__new__"):
                setattr(owner, old, property(lambda self: getattr(self, new)))


def _accepting(function: Callable[..., Any], old: str, new: str) -> Callable[..., Any] | None:
    """Wrap a function to take `old` for `new`. None if it has no such parameter."""
    import inspect

    signature = inspect.signature(function)
    if new not in signature.parameters:
        return None

    @functools.wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        if old in named:
            named[new] = named.pop(old)
        return function(*arguments, **named)

    renamed = [p.replace(name=old) if p.name == new else p for p in signature.parameters.values()]
    call.__signature__ = signature.replace(parameters=renamed)  # type: ignore[attr-defined]
    return call
