"""Choosing a name that is not taken."""

import itertools
from collections.abc import Callable


def first_free_name(
    stem: str, is_taken: Callable[[str], bool], separator: str = "-", numbers_first: bool = False
) -> str:
    """Return `stem`, or else STEM-2, STEM-3 and so on. With `numbers_first`, begin at STEM-1."""
    first = f"{stem}{separator}1" if numbers_first else stem
    numbered = (f"{stem}{separator}{number}" for number in itertools.count(2))
    return next(name for name in itertools.chain([first], numbered) if not is_taken(name))
