"""Living beside a user's own trainer.py, recording.py or controller.py.

Those are names of our packages too, and Python finds the user's file first. The name then stays
theirs: our package is loaded under an alias, and only our own modules' imports are led to it.
Without such a file, nothing here takes effect.
"""

import builtins
import importlib.util
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

_ROOT = Path(__file__).parents[1]
_PACKAGES = (
    "clonedrive",
    "controller",
    "inference_server",
    "model_file",
    "plumbing",
    "protos",
    "proving_ground",
    "recording",
    "sim_gateway",
    "trainer",
)
_ALIAS = "_clonedrive_"
_taken: set[str] = set()


def avoid_name_clashes() -> None:
    _taken.update(name for name in _PACKAGES[1:] if not _is_ours(name))
    if _taken and _Finder not in sys.meta_path:
        sys.meta_path.insert(sys.meta_path.index(PathFinder), _Finder)


def import_ours(module: str) -> ModuleType:
    """Import one of our modules from code that was loaded before the names were checked."""
    return _import(module, fromlist=["__name__"])


def _is_ours(name: str) -> bool:
    """Found without running it."""
    if name in sys.modules:
        file = getattr(sys.modules[name], "__file__", None)
    else:
        file = getattr(importlib.util.find_spec(name), "origin", None)
    return bool(file) and Path(str(file)).resolve().parent == (_ROOT / name).resolve()


def _import(name: str, *arguments: Any, **named: Any) -> ModuleType:
    if name.partition(".")[0] in _taken:
        name = _ALIAS + name
    return __import__(name, *arguments, **named)


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": _import}
        super().exec_module(module)


class _Finder:
    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        top = name.partition(".")[0]
        if top in _taken or top.removeprefix(_ALIAS) not in _PACKAGES:
            return None
        if path is None:
            file = _ROOT / top.removeprefix(_ALIAS) / "__init__.py"
            spec = importlib.util.spec_from_file_location(name, file)
        else:
            spec = PathFinder.find_spec(name, path)
        if spec and spec.origin:
            spec.loader = _Loader(name, spec.origin)
        return spec
