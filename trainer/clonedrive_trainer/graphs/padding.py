"""Padding as Keras means it."""

import math
from collections.abc import Sequence

Pads = tuple[int, int, int, int]  # Left, right, top and bottom.


def same_pads(size: Sequence[int], kernel: Sequence[int], strides: Sequence[int]) -> Pads:
    """Return Keras's `same` padding: an odd pixel goes to the right, or to the bottom."""
    sides = zip(size, kernel, strides, strict=True)
    rows, columns = (max((math.ceil(n / step) - 1) * step + k - n, 0) for n, k, step in sides)
    return columns // 2, columns - columns // 2, rows // 2, rows - rows // 2


def reach_of(kernel: Sequence[int], dilations: Sequence[int]) -> list[int]:
    """The rows and the columns that a dilated kernel spans."""
    return [(size - 1) * step + 1 for size, step in zip(kernel, dilations, strict=True)]
