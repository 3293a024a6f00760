"""What models.proto promises. Apart from the model's contract, so that a client needs no NumPy."""

from plumbing.files import MEGABYTE

MAX_MODEL_BYTES = 256 * MEGABYTE
