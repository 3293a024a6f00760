"""Paths as callers give them."""

import os
from pathlib import Path

from clonedrive import BUNDLED_MODEL

PathLike = str | os.PathLike[str]


def as_path(given: PathLike) -> Path:
    """No shell has expanded a ~ in a notebook, or on Windows."""
    return Path(os.path.expanduser(given))  # noqa: PTH111 (Path's own raises on ~name)


def model_path(given: PathLike) -> Path:
    """The word `bundled` stands for the model that ships with clonedrive."""
    path = as_path(given)
    return BUNDLED_MODEL if str(path) == "bundled" and not path.exists() else path
