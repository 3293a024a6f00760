"""The state of an unfinished run, in safetensors form: reading it executes nothing."""

import json
import logging
from dataclasses import asdict, dataclass
from pathlib import Path

import safetensors
import safetensors.torch
from torch import Tensor

from model_file.contract import MAX_MODEL_BYTES
from plumbing.files import read_bytes, write_atomically
from trainer.history import Epoch

Weights = dict[str, Tensor]

_FORMAT_VERSION = "1"
_MAX_BYTES = 5 * MAX_MODEL_BYTES  # Two sets of weights, and Adam's two moments.
_PARTS = ("weights", "best_weights", "optimiser")
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Checkpoint:
    history: list[Epoch]
    weights: Weights
    best_weights: Weights
    optimiser: Weights


def save_checkpoint(path: Path, run_key: str, checkpoint: Checkpoint) -> None:
    tensors = {
        f"{part}/{name}": tensor.cpu().contiguous()
        for part in _PARTS
        for name, tensor in getattr(checkpoint, part).items()
    }
    history = json.dumps([asdict(epoch) for epoch in checkpoint.history])
    metadata = {"format_version": _FORMAT_VERSION, "run": run_key, "history": history}
    write_atomically(path, safetensors.torch.save(tensors, metadata))


def load_checkpoint(path: Path, run_key: str) -> Checkpoint | None:
    """None unless `path` holds a run with the same recipe, data and seed."""
    if not path.exists():
        return None
    # Read whole, and not mapped: Windows cannot replace a file while any of it is mapped.
    content = read_bytes(path, _MAX_BYTES)
    try:
        tensors = safetensors.torch.load(content)
    except safetensors.SafetensorError:
        log.warning("%s is damaged; starting afresh", path)
        return None
    header = content[8 : 8 + int.from_bytes(content[:8], "little")]
    metadata = json.loads(header).get("__metadata__", {})
    if (metadata.get("format_version"), metadata.get("run")) != (_FORMAT_VERSION, run_key):
        log.warning("%s is from another recipe, data or seed; starting afresh", path)
        return None
    parts: dict[str, Weights] = {part: {} for part in _PARTS}
    for key, tensor in tensors.items():
        part, _, name = key.partition("/")
        parts[part][name] = tensor
    return Checkpoint([Epoch(**epoch) for epoch in json.loads(metadata["history"])], **parts)
