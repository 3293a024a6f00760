"""The state of an unfinished run, in safetensors form: reading it executes nothing."""

import hashlib
import json
import logging
from dataclasses import asdict, dataclass
from pathlib import Path

import safetensors
import safetensors.torch
from torch import Tensor

from clonedrive_core.model_file.limits import MAX_MODEL_BYTES
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import begins_with, read_bytes, write_atomically
from clonedrive_trainer.data.dataset import Dataset
from clonedrive_trainer.recipe import Recipe, parse_recipe
from clonedrive_trainer.training.history import Epoch

Weights = dict[str, Tensor]

_FORMAT_VERSION = 3  # `workflows/legacy.py` tells which run an earlier one is of.
FROM_SCRATCH = "scratch"
_MAX_BYTES = 5 * MAX_MODEL_BYTES  # Two sets of weights, and Adam's two moments.
# The header's keys come in any order, so only one of these may be near the start.
_MARKS = (b'training_loss\\":', b'"history":"[]"', b'"origin":"{\\"request')
_PARTS = ("weights", "best_weights", "optimiser")
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Origin:
    """How a run was asked for, and what that came to when it began."""

    request: str
    """A hash of the user's recipe, flags and recordings, as they were given."""
    recipe: Recipe
    is_warm_start: bool


@dataclass(frozen=True)
class Checkpoint:
    history: list[Epoch]
    weights: Weights
    best_weights: Weights
    optimiser: Weights
    run_key: str = ""
    origin: Origin | None = None
    """None before version 3."""
    format_version: int = _FORMAT_VERSION

    def fits(self, weights: Weights) -> bool:
        def shapes(of: Weights) -> dict[str, object]:
            return {name: tensor.shape for name, tensor in of.items()}

        return shapes(self.weights) == shapes(weights)


def run_key_of(recipe: Recipe, dataset: Dataset, seed: int, processes: int, start: str) -> str:
    """Hash all that shapes a run. `start` tells where its first weights come from."""
    text = f"{recipe.identity} {dataset.fingerprint} {seed} {processes} {start}"
    return hashlib.sha256(text.encode()).hexdigest()


def save_checkpoint(path: Path, run_key: str, origin: Origin, checkpoint: Checkpoint) -> None:
    tensors = {
        f"{part}/{name}": tensor.cpu().contiguous()
        for part in _PARTS
        for name, tensor in getattr(checkpoint, part).items()
    }
    history = json.dumps([asdict(epoch) for epoch in checkpoint.history])
    metadata = {
        "format_version": str(_FORMAT_VERSION),
        "run": run_key,
        "history": history,
        "origin": json.dumps(vars(origin) | {"recipe": origin.recipe.as_toml()}),
    }
    write_atomically(path, safetensors.torch.save(tensors, metadata))


def is_our_checkpoint(path: Path) -> bool:
    """Tell our checkpoint, even if it is cut short. It begins with its header's length."""
    return begins_with(path, b"", holding=b'{"__metadata__":{') and any(
        begins_with(path, b"", holding=mark) for mark in _MARKS
    )


def read_checkpoint(path: Path) -> Checkpoint | None:
    if not path.exists():
        return None
    # Read whole, and not mapped: Windows cannot replace a file while any of it is mapped.
    content = read_bytes(path, _MAX_BYTES)
    try:
        header = content[8 : 8 + int.from_bytes(content[:8], "little")]
        metadata = json.loads(header)["__metadata__"]
        if (version := int(metadata["format_version"])) > _FORMAT_VERSION:
            raise UserError(f"{path} is from a newer clonedrive; upgrade, or choose another --out")
        parts: dict[str, Weights] = {part: {} for part in _PARTS}
        for key, tensor in safetensors.torch.load(content).items():
            part, _, name = key.partition("/")
            parts[part][name] = tensor
        history = [Epoch(**epoch) for epoch in json.loads(metadata["history"])]
        origin = None
        if "origin" in metadata:
            stored = json.loads(metadata["origin"])
            origin = Origin(**stored | {"recipe": parse_recipe(stored["recipe"], str(path))})
        return Checkpoint(
            history, **parts, run_key=metadata["run"], origin=origin, format_version=version
        )
    except (safetensors.SafetensorError, ValueError, LookupError, TypeError):
        log.warning("%s is damaged; starting afresh", path)
        return None
