"""A model's file as the diagnosis takes it: with the other imports to try, and their commands."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import onnx

from clonedrive.api.evaluation.candidates import Candidate
from clonedrive.api.models import Model
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.shell import our_command
from clonedrive_core.proving_ground.diagnosis.interventions import Subject, Variant
from clonedrive_core.proving_ground.simulation.policy import as_policy
from clonedrive_trainer.importing.flag_search import one_flag_changed
from clonedrive_trainer.importing.imported import Imported, Reimporter
from clonedrive_trainer.importing.preprocessing import Preprocessing


def subject_of(candidate: Candidate) -> Subject:
    subject = Subject(candidate.name, as_policy(candidate.steer))
    if candidate.model is None:
        return subject
    file = _File(candidate.model)
    return replace(
        subject,
        file=file.words,
        reimports=lambda: list(file.reimports()),
        rescaling_command=file.rescaling_command,
    )


class _File:
    def __init__(self, model: Model) -> None:
        self._model = model
        name = Path(model.name)
        self._fixed = name.with_name(f"{name.stem}-fixed.onnx")
        self._imported: Imported | None
        try:
            self._imported = Imported(onnx.load_model_from_string(model.content))
        except UserError:  # It was trained here, or changed since.
            self._imported = None

    @property
    def words(self) -> list[str]:
        if self._model.is_just_imported and self._imported:
            return [self._model.name, *self._imported.flags.as_typed]
        return [self._model.name]

    def reimports(self) -> Iterator[Variant]:
        if not self._imported:
            return
        source = self._source()
        reimporter = Reimporter(self._imported)
        for change, flags in one_flag_changed(self._imported.flags, self._imported.size):
            policy = as_policy(reimporter.driver_with(flags))
            command = self._import_command(source, flags) if source else ""
            what = "it" if source else f"{Path(self._imported.source).name}, which it came from,"
            yield Variant(change, policy, f"Import {what} again with {change}.", command)

    def rescaling_command(self, formula: str) -> str:
        if not (self._model.is_just_imported and self._imported):
            return self._import_command(self._model.name, Preprocessing(output_scale=formula))
        flags = self._imported.flags
        if flags.output_scale:
            formula = formula.replace("y", f"({flags.output_scale})")
        return self._import_command(self._model.name, replace(flags, output_scale=formula))

    def _source(self) -> str | None:
        """Return the file that it was imported from, unless that has moved."""
        assert self._imported
        if self._model.is_just_imported:
            return self._model.name
        model = Path(self._model.name)
        name = Path(self._imported.source).name
        for folder in (model.parent / self._imported.source_folder, model.parent, Path()):
            source = Path(os.path.normpath(folder / name))
            if source.is_file() and source != model:
                return str(source)
        return None

    def _import_command(self, file: str, flags: Preprocessing) -> str:
        return our_command("import", file, *flags.as_typed, "--out", self._fixed)
