"""Apart from the contract, so that a client needs no NumPy for it."""

from plumbing.files import MEGABYTE

MAX_MODEL_BYTES = 256 * MEGABYTE
