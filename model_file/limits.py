"""Apart from the contract, which takes a fifth of a second to import."""

from plumbing.files import MEGABYTE

MAX_MODEL_BYTES = 256 * MEGABYTE
