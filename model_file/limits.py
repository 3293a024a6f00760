"""The limit on a model's size, under its released name."""

from protos.limits import MAX_MODEL_BYTES

__all__ = ["MAX_MODEL_BYTES"]
