"""Train a network to steer in Udacity's simulator, and let it drive. See docs/python.md.

The names in `__all__` are the public Python interface. All else, here and in the other packages, is
internal. Each is imported on first use, so that importing this package costs nothing.
"""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING

from clonedrive.name_clashes import avoid_name_clashes, import_ours

if TYPE_CHECKING:
    from clonedrive.api.comparing.comparison import compare
    from clonedrive.api.evaluation.laps import LapResult, lap
    from clonedrive.api.evaluation.replay import Evaluation, evaluate
    from clonedrive.api.exporting import export_model
    from clonedrive.api.importing import import_model
    from clonedrive.api.inputs.recordings import Recording, read_recording
    from clonedrive.api.learning import learn
    from clonedrive.api.models import Model, load_model
    from clonedrive.api.road import road_position
    from clonedrive.api.samples import samples
    from clonedrive.api.server import Server
    from clonedrive.api.training import train
    from plumbing.errors import UserError

__all__ = [
    "BUNDLED_MODEL",
    "Evaluation",
    "LapResult",
    "Model",
    "Recording",
    "Server",
    "UserError",
    "compare",
    "evaluate",
    "export_model",
    "import_model",
    "lap",
    "learn",
    "load_model",
    "read_recording",
    "road_position",
    "samples",
    "train",
]

BUNDLED_MODEL = Path(__file__).with_name("bundled.onnx")
_HOMES = {
    "clonedrive.api.comparing.comparison": ("compare",),
    "clonedrive.api.evaluation.replay": ("Evaluation", "evaluate"),
    "clonedrive.api.exporting": ("export_model",),
    "clonedrive.api.road": ("road_position",),
    "clonedrive.api.samples": ("samples",),
    "clonedrive.api.importing": ("import_model",),
    "clonedrive.api.evaluation.laps": ("LapResult", "lap"),
    "clonedrive.api.learning": ("learn",),
    "clonedrive.api.models": ("Model", "load_model"),
    "clonedrive.exits": ("UserError",),
    "clonedrive.api.inputs.recordings": ("Recording", "read_recording"),
    "clonedrive.api.server": ("Server",),
    "clonedrive.api.training": ("train",),
}

avoid_name_clashes()

import_ours("plumbing.compat.finder").keep_old_names(__name__)  # A user may have a plumbing.py.


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # Or a type checker would accept any name.

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                avoid_name_clashes()  # A notebook may have written such a file since.
                return getattr(importlib.import_module(module), name)
        raise AttributeError(f"module 'clonedrive' has no attribute {name!r}")
