"""The models in a folder that a class handed in. Nothing in it is ever run."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from clonedrive.api.inputs.paths import KERAS_SUFFIXES
from plumbing.errors import UserError
from plumbing.naming import first_free_name

FLAGS_SUFFIX = ".flags"
_MODEL_SUFFIXES = (".onnx", *KERAS_SUFFIXES)
_UNUSABLE_SUFFIXES = (".pt", ".pth", ".tflite", ".pb")  # A row says why, if there is no other.
_PASSED_OVER = ("__MACOSX", "__pycache__", "IMG", "venv", "site-packages")
_MOST_MODELS = 2000  # More than any class: it is probably the wrong folder.


class Submission(NamedTuple):
    path: Path
    name: str
    """As the table shows it."""
    import_flags: Mapping[str, Any] = {}
    fault: str = ""
    """Why it cannot be judged, if that is known already."""
    file_stem: str = ""
    """For the files that are made of it. No other submission has the same."""


def submissions_in(folder: Path) -> list[Submission]:
    """A student's folder or zip with no model in it is one too, so that it is not overlooked."""
    found = []
    for entry in _entries(folder):
        files = list(_files_under(entry)) if entry.is_dir() else [entry]
        models = [file for file in files if file.suffix.lower() in _MODEL_SUFFIXES]
        models = models or [file for file in files if file.suffix.lower() in _UNUSABLE_SUFFIXES]
        found += [Submission(file, file.relative_to(folder).as_posix()) for file in models]
        if entry.suffix.lower() == ".zip":
            found.append(Submission(entry, entry.name, fault="it is a zip; unpack it"))
        elif entry.is_dir() and not models:
            found.append(Submission(entry, entry.name, fault="it holds no Keras or ONNX model"))
    if all(one.fault for one in found):
        raise UserError(
            f"{folder} holds no Keras or ONNX model. To replay a recording, name a model before it"
        )
    if len(found) > _MOST_MODELS:
        raise UserError(f"{folder} holds more than the limit of {_MOST_MODELS:,} models")
    return found


def flags_file_of(model: Path) -> Path | None:
    """model.flags beside model.h5. Notepad adds .txt to a name."""
    names = (f"{stem}{FLAGS_SUFFIX}" for stem in (model.stem, model.name))
    files = (model.with_name(name + ending) for name in names for ending in ("", ".txt"))
    return next(filter(Path.is_file, files), None)


def distinct_stems(names: Sequence[str]) -> list[str]:
    """Each file's own stem, with its folders and its ending where others have the same."""
    counts = Counter(Path(name).stem.casefold() for name in names)
    stems: list[str] = []
    taken: set[str] = set()
    for name in names:
        stem = Path(name).stem
        if counts[stem.casefold()] > 1:
            stem = re.sub(r"[^\w-]+", "-", name.removesuffix(".onnx")).strip("-")[-100:]
        stems.append(first_free_name(stem, lambda one: one.casefold() in taken))
        taken.add(stems[-1].casefold())
    return stems


def _entries(folder: Path) -> list[Path]:
    return sorted(entry for entry in folder.iterdir() if _is_looked_at(entry.name))


def _files_under(folder: Path) -> Iterator[Path]:
    for parent, folders, files in os.walk(folder):
        folders[:] = sorted(filter(_is_looked_at, folders))
        yield from (Path(parent, name) for name in sorted(filter(_is_looked_at, files)))


def _is_looked_at(name: str) -> bool:
    return not name.startswith(".") and name not in _PASSED_OVER
