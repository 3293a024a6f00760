"""The students of a class, each with the one model to grade. Nothing in their files is ever run."""

import os
import re
import shutil
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from clonedrive.api.evaluation.archives import is_archive, unpack
from clonedrive.output import warn
from clonedrive_core.model_file.file_types import FileType, is_named_a_network, type_by_name
from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.plumbing.naming import first_free_name
from clonedrive_trainer.importing.keras.files import partner_of
from clonedrive_trainer.importing.scripts.choice import read_all
from clonedrive_trainer.importing.scripts.search import (
    CODE_FOLDERS,
    loads,
    scripts_in,
    scripts_near,
)

FLAGS_SUFFIX = ".flags"
_PACKED_SUFFIXES = (".rar", ".7z")
_DOCUMENT_SUFFIXES = (".pdf", ".docx", ".ipynb")
_PASSED_OVER = ("__MACOSX", "__pycache__", "IMG", "venv", "site-packages")
_PROJECT_FOLDERS = (*CODE_FOLDERS, "model", "models", "checkpoints", "data", "images", "examples")
_MOST_MODELS = 2000  # More than any class: it is probably the wrong folder.
_DEEPEST_ARCHIVE = 3
_OTHERS_NAMED = 5
_MOST_TRIED = 8  # Of one student's models.


class Submission(NamedTuple):
    path: Path
    name: str
    """As the table shows it."""
    import_flags: Mapping[str, Any] = {}
    fault: str = ""
    """Why it cannot be judged, if that is known already."""
    file_stem: str = ""
    """For the files that are made of it. No other submission has the same."""
    project: Path | None = None
    """The student's own folder, in all of which their script may be."""
    warnings: Sequence[str] = ()
    is_a_guess: bool = False
    """Which of several models was meant."""
    alternatives: Sequence["Submission"] = ()
    """The others, if it is a guess."""
    kept_at: Path | None = None
    """If it came in an archive: where its files go, should a command that is printed need them."""

    @property
    def lasting_path(self) -> Path:
        return self.kept_at / self.path.relative_to(self._folder) if self.kept_at else self.path

    def keep_files(self) -> None:
        if self.kept_at:
            with suppress(OSError):  # The grade stands, as in a folder that cannot be written to.
                shutil.copytree(
                    self._folder, self.kept_at, ignore=None if self.project else self._of_others
                )

    @property
    def _folder(self) -> Path:
        return self.project or self.path.parent

    def _of_others(self, _: str, names: list[str]) -> list[str]:
        """Where a class shares one folder, return the files that this model has no need of."""
        return [
            name for name in names if not (name.startswith(self.path.stem) or name.endswith(".py"))
        ]


def is_class(path: Path) -> bool:
    return path.is_dir() or is_archive(path)


def submissions_in(folder: Path, scratch: Path | None = None) -> list[Submission]:
    """Return one for each student, with a model or without. Archives are unpacked in `scratch`."""
    entries = _entries(_unwrapped(folder, scratch, _DEEPEST_ARCHIVE))
    found = [submission for entry in entries if (submission := _submission_of(entry, scratch))]
    has_a_model = any(submission.path.is_file() and not submission.fault for submission in found)
    if not has_a_model and len(found) < 2:
        reason = (
            found[0].fault
            if found and is_archive(found[0].path)
            else "it holds no Keras or ONNX model"
        )
        raise UserError(f"{folder}: {reason}. To replay a recording, name a model before it")
    if len(found) > _MOST_MODELS:
        raise UserError(f"{folder} holds more than the limit of {_MOST_MODELS:,} models")
    if documents := [entry.name for entry in entries if entry.suffix.lower() in _DOCUMENT_SUFFIXES]:
        warn([f"passed over, as no model is in them: {', '.join(documents)}"])
    return found


def flags_file_of(model: Path) -> Path | None:
    """model.flags beside model.h5. Notepad adds .txt to a name."""
    names = (f"{stem}{FLAGS_SUFFIX}" for stem in (model.stem, model.name))
    files = (model.with_name(name + ending) for name in names for ending in ("", ".txt"))
    return next(filter(Path.is_file, files), None)


def distinct_stems(names: Sequence[str]) -> list[str]:
    """Return each file's stem, with its folders and its suffix where others have the same."""
    counts = Counter(Path(name).stem.casefold() for name in names)
    stems: list[str] = []
    taken: set[str] = set()
    for name in names:
        stem = Path(name).stem
        if counts[stem.casefold()] > 1:
            stem = re.sub(r"[^\w-]+", "-", name.removesuffix(".onnx")).strip("-")[-100:]
        stems.append(first_free_name(stem, lambda candidate: candidate.casefold() in taken))
        taken.add(stems[-1].casefold())
    return stems


def _unwrapped(path: Path, scratch: Path | None, depth: int) -> Path:
    """Go down through an archive or a folder that holds the whole class, and nothing else."""
    if is_archive(path):
        path = _unpacked(path, scratch)
    held = [entry for entry in _entries(path) if entry.is_dir() or _is_handed_in(entry)]
    if len(held) != 1 or not depth or not (held[0].is_dir() or is_archive(held[0])):
        return path
    inner = _unwrapped(held[0], scratch, depth - 1)
    entries = _entries(inner)
    models = list(filter(is_named_a_network, entries))
    students = [entry for entry in entries if is_archive(entry) or entry.is_dir()]
    has_own_folders = any(entry.name.lower() in _PROJECT_FOLDERS for entry in students)
    is_one_project = has_own_folders or (
        len(students) < 2 and (len(models) < 2 or scripts_in(inner))
    )
    return path if is_one_project else inner


def _submission_of(entry: Path, scratch: Path | None) -> Submission | None:
    if entry.suffix.lower() in _PACKED_SUFFIXES:
        return Submission(entry, entry.name, fault="only zip and tar archives are read; unpack it")
    if not (entry.is_dir() or is_archive(entry)):
        return Submission(entry, entry.name) if _is_handed_in(entry) else None
    try:
        project = entry if entry.is_dir() else _unpacked(entry, scratch)
        project, models = _models_under(project, scratch, _DEEPEST_ARCHIVE)
    except UserError as error:
        return Submission(entry, entry.name, fault=one_line(error))
    if models:
        return _chosen_among(models, project, entry.name)
    is_part_of_a_project = entry.name.lower() in _PROJECT_FOLDERS
    return (
        None
        if is_part_of_a_project
        else Submission(entry, entry.name, fault="it holds no Keras or ONNX model")
    )


def _models_under(project: Path, scratch: Path | None, depth: int) -> tuple[Path, list[Path]]:
    """Return the folder that has the models, which may be an inner archive's, and those."""
    files = list(_files_under(project))
    if models := list(filter(is_named_a_network, files)):
        return project, models
    for archive in filter(is_archive, files if depth else ()):
        inner, models = _models_under(_unpacked(archive, scratch), scratch, depth - 1)
        if models:
            return inner, models
    return project, [file for file in files if _is_handed_in(file) and not is_archive(file)]


def _chosen_among(models: list[Path], project: Path, student: str) -> Submission:
    """Take the one that a script loads, or else the likeliest, and name the rest."""
    loaded = []
    if len(models) > 1:
        scripts = read_all(next(filter(None, scripts_near(models[0], project)), []), [])
        loaded = [model for model in models if any(loads(script, model) for script in scripts)]
    likeliest = sorted(
        loaded or models, key=lambda path: (path.stem.lower() != "model", len(path.parts))
    )
    is_a_guess = len(models) > 1 and len(loaded) != 1
    why = "no script says which is meant" if is_a_guess else "its script loads it"

    def submission_of(chosen: Path) -> Submission:
        others = [model.relative_to(project).as_posix() for model in models if model != chosen]
        named = ", ".join(others[:_OTHERS_NAMED])
        named += f" and {len(others) - _OTHERS_NAMED} more" if len(others) > _OTHERS_NAMED else ""
        return Submission(
            chosen,
            f"{student}/{chosen.relative_to(project).as_posix()}",
            project=project,
            warnings=[f"{chosen.name} is graded, as {why}; not graded: {named}"] if others else [],
            is_a_guess=is_a_guess,
        )

    first, *alternatives = map(submission_of, likeliest[:_MOST_TRIED])
    return first._replace(alternatives=alternatives)


def _is_handed_in(file: Path) -> bool:
    """Tell a model, an archive, or the layers of a model whose weights are missing."""
    kind = type_by_name(file)
    if kind is FileType.KERAS_LAYERS and not partner_of(file, (".h5", ".hdf5")):
        with suppress(OSError), file.open("rb") as opened:
            return b"class_name" in opened.read(1 << 12)
    is_model = kind not in (FileType.KERAS_LAYERS, FileType.SCRIPT, None)
    return is_model or file.suffix.lower() in _PACKED_SUFFIXES or is_archive(file)


def _unpacked(archive: Path, scratch: Path | None) -> Path:
    if scratch is None:
        raise UserError("it is an archive; unpack it")
    folder = Path(tempfile.mkdtemp(dir=scratch))
    unpack(archive, folder)
    return folder


def _entries(folder: Path) -> list[Path]:
    return sorted(entry for entry in folder.iterdir() if _is_looked_at(entry.name))


def _files_under(folder: Path) -> Iterator[Path]:
    for parent, folders, files in os.walk(folder):
        folders[:] = sorted(filter(_is_looked_at, folders))
        yield from (Path(parent, name) for name in sorted(filter(_is_looked_at, files)))


def _is_looked_at(name: str) -> bool:
    return not name.startswith(".") and name not in _PASSED_OVER
