"""Paths as callers give them."""

import os
from pathlib import Path

from clonedrive.bundled import BUNDLED_MODEL
from clonedrive_core.model_file.file_types import FileType, type_by_name
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import check_output

SCRATCH_PREFIX = "clonedrive-import-"
"""Of the folder of a model that is imported only for one command."""
PathLike = str | os.PathLike[str]


def as_path(given: PathLike) -> Path:
    """Return a path with ~ expanded, which no shell has done in a notebook or on Windows."""
    return Path(os.path.expanduser(given))  # noqa: PTH111 (Path's own raises on ~name)


def model_path(given: PathLike) -> Path:
    """The word `bundled` stands for the model that ships with clonedrive."""
    path = as_path(given)
    return BUNDLED_MODEL if str(path) == "bundled" and not path.exists() else path


def check_onnx_output(path: Path, force: bool) -> None:
    """ONNX under another format's name would fail only later, in someone else's script."""
    suffix = path.suffix.lower()
    kind = type_by_name(path)
    if kind in (FileType.KERAS, FileType.TORCH):
        advice = (
            f"`clonedrive export {path.stem}.onnx --out {path.stem}.h5` makes a Keras file of it"
        )
        if kind is FileType.TORCH:
            advice += "; a torch network of your own you save yourself, with torch.save"
        raise UserError(
            f"this writes ONNX, and not a {suffix} file. Name it {path.stem}.onnx. Then {advice}"
        )
    check_output(path, force)


def is_to_import(path: Path) -> bool:
    return type_by_name(path) not in (FileType.ONNX, None) or path.is_dir()


def is_model_file(path: Path) -> bool:
    """Tell a model's file by its name alone."""
    return type_by_name(model_path(path)) is not None
