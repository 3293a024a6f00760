"""Whatever is to be judged: a model's file, a torch module, a function, or a running script."""

import os
import sys
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from clonedrive.api.inputs.paths import PathLike
from clonedrive.api.models import Model, load_model
from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.proving_ground.offline.replay import Driver
from clonedrive_core.recording.frames import Image

ModelLike = PathLike | Callable[[Image], Any]


class Candidate(NamedTuple):
    name: str
    steer: Driver
    model: Model | None = None
    """If it is a file."""

    @property
    def smoothing(self) -> tuple[float, ...]:
        return self.model.smoothing if self.model else ()


def candidate_of(given: ModelLike, import_flags: Mapping[str, Any]) -> Candidate:
    if isinstance(given, str | os.PathLike):
        model = load_model(given, **import_flags)
        return Candidate(model.name, model.steer, model)
    if is_torch_module(given):
        return Candidate(type(given).__name__, _steering_of_module(given, import_flags))
    if not callable(given):
        raise UserError(
            "a model is a file's path, or a function from a frame to a steering value, and not"
            f" {type(given).__name__}"
        )
    if import_flags:
        raise UserError(
            f"a function prepares its own frames, so leave out {', '.join(import_flags)}"
        )
    return Candidate(getattr(given, "__name__", type(given).__name__), _checked(given))


def is_torch_module(given: object) -> bool:
    """Whoever has one has imported torch, so we need not."""
    return "torch" in sys.modules and isinstance(given, sys.modules["torch"].nn.Module)


def _steering_of_module(module: Any, import_flags: Mapping[str, Any]) -> Driver:
    from clonedrive.api.importing import import_model
    from clonedrive_core.model_file.model import SteeringModel
    from clonedrive_trainer.networks.export import as_onnx
    from clonedrive_trainer.networks.module_network import ModuleNetwork, shown_in_training

    if not import_flags and (shown := shown_in_training(module)):
        return SteeringModel(as_onnx(ModuleNetwork(module, shown)).SerializeToString()).steer
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "module.onnx")
        import_model(module, path, **import_flags)
        return load_model(path).steer


def _checked(function: Callable[[Image], Any]) -> Driver:
    def steer(frame: Image) -> float:
        answer = function(frame.copy())  # It may draw on its frame, or keep it.
        try:
            number = answer.item() if hasattr(answer, "item") else np.asarray(answer).item()
            return float(number + 0)
        except (TypeError, ValueError, RuntimeError):
            raise UserError(
                "it must return one number, its steering, and returned"
                f" {one_line(repr(answer), 60)}"
            ) from None

    return steer
