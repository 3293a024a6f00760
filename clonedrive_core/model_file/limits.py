"""What models.proto promises. Apart from the model's contract, so that a client needs no NumPy."""

from clonedrive_core.plumbing.files import MEGABYTE

MAX_MODEL_BYTES = 256 * MEGABYTE
