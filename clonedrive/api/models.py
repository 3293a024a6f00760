"""A model, loaded into this process. Another tool's file is imported on the way."""

import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from clonedrive.api.inputs.frames import Frame, pixels_of
from clonedrive.api.inputs.import_warnings import repeat_import_warnings
from clonedrive.api.inputs.keywords import check_keywords
from clonedrive.api.inputs.paths import SCRATCH_PREFIX, PathLike, is_to_import, model_path
from clonedrive.api.results import ImportResult
from clonedrive_core.car.vehicle import within_full_scale
from clonedrive_core.model_file import model as runtime
from clonedrive_core.model_file.contract import BadModelError, check_contract
from clonedrive_core.model_file.limits import MAX_MODEL_BYTES
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import read_bytes
from clonedrive_trainer.importing.flags import as_flag

_NO_PREPROCESSING = {"project", "no_script"}


class Model:
    def __init__(self, path: PathLike, **import_flags: Any) -> None:
        self.name = str(path)
        self.path = model_path(path)
        check_keywords(import_flags, load_model)
        with _imported(path, import_flags) as (file, facts):
            self.import_facts = facts
            """What `import_model` returned, if it was just imported."""
            self._loaded = runtime.load_model(file)
            self.content = read_bytes(file, MAX_MODEL_BYTES)
            """As ONNX."""
            self.is_just_imported = file != self.path
            self.warnings = facts.get("warnings", [])
            """Those of its import, now or earlier."""

    def __repr__(self) -> str:
        return f"<Model {self.name!r}>"

    def __fspath__(self) -> str:
        """Return its path, so that it can be given wherever a model's file can."""
        return str(self.path)

    @property
    def smoothing(self) -> tuple[float, ...]:
        """That of its script, if it was just imported."""
        return tuple(self.import_facts.get("script_smoothing", ()))

    def steer(self, frame: Frame) -> float:
        """Return the steering for RGB pixels, a JPEG or its path. 1 is 25 degrees right."""
        return within_full_scale(self._loaded.steer(pixels_of(frame)))


def load_model(path: PathLike, **import_flags: Any) -> Model:
    """An ONNX file of ours, the word `bundled`, or a Keras file with `import_model`'s flags."""
    return path if isinstance(path, Model) else Model(path, **import_flags)


@contextmanager
def as_onnx_file(model: PathLike, import_flags: Mapping[str, Any]) -> Iterator[Path]:
    """A file that keeps the contract: the model's own, or a temporary import of it."""
    with _imported(model, import_flags) as (file, _):
        yield file


@contextmanager
def _imported(
    model: PathLike, import_flags: Mapping[str, Any]
) -> Iterator[tuple[Path, ImportResult]]:
    path = model_path(model)
    is_in_memory = isinstance(model, Model) and model.is_just_imported
    facts: ImportResult = {}
    if not is_in_memory and not _needs_import(path, import_flags):
        yield (
            path,
            {"warnings": repeat_import_warnings(path.name, read_bytes(path, MAX_MODEL_BYTES))},
        )
        return
    with tempfile.TemporaryDirectory(prefix=SCRATCH_PREFIX, ignore_cleanup_errors=True) as scratch:
        imported = Path(scratch, f"{path.stem}.onnx")
        if isinstance(model, Model) and is_in_memory:
            imported.write_bytes(model.content)
        else:
            from clonedrive.api.importing import import_model

            facts = import_model(path, imported, **import_flags)
        yield imported, facts


def _needs_import(path: Path, import_flags: Mapping[str, Any]) -> bool:
    has_flags = bool(import_flags.keys() - _NO_PREPROCESSING)
    if is_to_import(path):
        return True
    try:
        check_contract(read_bytes(path, MAX_MODEL_BYTES))
    except BadModelError as error:
        if not (has_flags or has_script(path, import_flags)):
            raise UserError(f"{path} is no steering model: {error}") from error
        return True
    if has_flags:
        typed = ", ".join(map(as_flag, import_flags.keys() - _NO_PREPROCESSING))
        raise UserError(f"{path} has its preprocessing inside, so leave out {typed}")
    return False


def is_finished(model: PathLike) -> bool:
    """Tell a model of ours, which takes no import flags."""
    path = model_path(model)
    with suppress(UserError, OSError):
        return not is_to_import(path) and not _needs_import(path, {"no_script": True})
    return False


def flags_for_each(models: Sequence[Any], flags: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """Flags that are given for several models are for those that have a use for them."""
    are_finished = [
        bool(flags) and isinstance(m, str | os.PathLike) and is_finished(m) for m in models
    ]
    return [{} if finished and not all(are_finished) else flags for finished in are_finished]


def has_script(path: Path, import_flags: Mapping[str, Any]) -> bool:
    """Tell whether a script that may drive this model lies near it."""
    from clonedrive_trainer.importing.scripts.search import scripts_near

    project = import_flags.get("project")
    return not import_flags.get("no_script") and any(scripts_near(path, project and Path(project)))
