"""The one way that a trained network becomes a model file: checked, scored and stamped."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import onnx
from rich.console import Console

from clonedrive_core.model_file.metadata import (
    DATA_KEY,
    HISTORY_KEY,
    IMPORT_KEY,
    PARENT_KEY,
    RECIPE_KEY,
    ROWS_KEY,
    SCORES_KEY,
    SETTINGS_KEY,
    json_entry,
    stamp,
)
from clonedrive_core.model_file.model import SteeringModel
from clonedrive_core.plumbing.files import check_output, write_atomically
from clonedrive_core.proving_ground.offline.replay import Driver, Replay, score
from clonedrive_core.proving_ground.offline.side_check import check_sides
from clonedrive_core.recording.frames import Image
from clonedrive_trainer.data.dataset import Dataset, DataSource
from clonedrive_trainer.data.rows_seen import NO_ROWS_SEEN, RowsSeen
from clonedrive_trainer.evaluation.label_check import all_fit, check_labels, label_warnings
from clonedrive_trainer.evaluation.quantisation import try_int8
from clonedrive_trainer.networks.export import ParentModel, TrainableNetwork, export
from clonedrive_trainer.networks.module_network import ModuleNetwork
from clonedrive_trainer.networks.recipe_network import SteeringNetwork
from clonedrive_trainer.recipe import Recipe, ResNet
from clonedrive_trainer.results import DataFacts, ScoreFacts
from clonedrive_trainer.training.history import Epoch
from clonedrive_trainer.training.validation import replay_stretches

_CHECK_FRAMES = 48
_LEAST_STEERING_RANGE = 1e-3  # With less, its units have died.
_DEAD = "it steers the same whatever it sees; lower training.learning_rate or l2"


@dataclass(frozen=True)
class Provenance:
    recipe: Recipe
    seed: int
    parent: ParentModel | None
    epochs: int
    kept_epoch: int
    is_warm_start: bool = False
    history: Sequence[Epoch] = ()


class TrainedModel:
    """A network as it will drive, with what replay says of it. Nothing is written until `write`."""

    def __init__(
        self,
        network: TrainableNetwork,
        dataset: Dataset,
        provenance: Provenance,
        console: Console,
        tries_int8: bool = False,
    ) -> None:
        real = [source for source in dataset.sources if source.role != "practice"]
        self.frames = _some_frames(real or dataset.sources)
        self.model = export(network, self.frames)
        precision: Literal["float32", "int8"] = "float32"
        if tries_int8 and (small := _as_int8(self.model, self.frames, dataset, console)):
            self.model = small
            precision = "int8"
        self.steer = SteeringModel(self.model.SerializeToString()).steer

        self.replays: list[Replay] = replay_stretches(self.steer, dataset.validation_stretches)
        sides = check_sides(self.steer, [source.recording for source in real])
        self.scores: ScoreFacts = {
            "epochs": provenance.epochs,
            "kept_epoch": provenance.kept_epoch,
            "parameters": sum(weight.numel() for weight in network.parameters()),
            "precision": precision,
            "side_check": asdict(sides) if sides else None,
        }
        if any(replay.steps for replay in self.replays):
            self.scores["validation"] = asdict(score(self.replays))
        if any(rows for _, rows in dataset.test_stretches):
            tests = replay_stretches(self.steer, dataset.test_stretches)
            self.scores["test"] = asdict(score(tests))
        self.data: DataFacts = {
            "fingerprint": dataset.fingerprint if real else dataset.fingerprint_with_rendered,
            "seed": provenance.seed,
            "recordings": [f"{source.recording.name} ({source.role})" for source in real],
            "rows": dataset.counts["rows"],
            "standing_rows": dataset.counts["standing_rows"],
            "left_out_rows": dataset.counts["left_out_rows"],
            "unreadable_images": dataset.counts["unreadable_images"],
            "practice_frames": dataset.counts["practice_frames"],
            "training_samples": dataset.counts["training_samples"],
            "validation_samples": dataset.counts["validation_samples"],
            "started_from": _started_from(provenance),
            "own_share": dataset.share_of(
                [source.role != "practice" for source in dataset.sources]
            ),
        }
        rows_seen = provenance.parent.rows_seen if provenance.parent else NO_ROWS_SEEN
        self.data |= _validation_rows(dataset, rows_seen)
        self.settings = _settings_as_used(provenance.recipe, network)
        self._built_from = _built_from(network, provenance, self.settings)
        self._built_from[ROWS_KEY] = rows_seen.entry_after(dataset.splits)
        self._dataset = dataset
        self._parent = provenance.parent
        self.warnings = [sides.warning] if sides and sides.warning else []
        if np.ptp([self.steer(frame) for frame in self.frames]) < _LEAST_STEERING_RANGE:
            self.warnings = [_DEAD]

    def check_labels(self, reference: Driver) -> None:
        """Add to the scores what the recordings contributed. See `label_check`."""
        stretches = self._dataset.validation_stretches
        starting: Sequence[Replay | None] = [None] * len(stretches)
        if self._parent and "validation" in self.scores:
            starting = replays = replay_stretches(self._parent.steer, stretches)
            self.scores["starting_validation"] = asdict(score(replays))
        sources = {source.recording: source for source in self._dataset.sources}
        checks = [
            check_labels(sources[recording], trained, before, reference)
            for (recording, _), trained, before in zip(
                stretches, self.replays, starting, strict=True
            )
        ]
        self.scores["label_checks"] = checks
        self.scores["labels_fit_frames"] = all_fit(checks)
        self.warnings = label_warnings(checks) + self.warnings

    def write(self, path: Path, force: bool) -> None:
        stamp(self.model, self._built_from | {DATA_KEY: self.data, SCORES_KEY: self.scores})
        check_output(path, force)  # Again: a file may have appeared while we trained.
        write_atomically(path, self.model.SerializeToString())


def provenance_metadata(parent: ParentModel | None, recipe: Recipe) -> dict[str, object]:
    """Return the metadata of a model's origin. A recipe there promises to build its network."""
    if parent and not parent.has_recipe:
        entry = json_entry(parent.metadata, IMPORT_KEY)
        entry.pop("warnings", None)  # They were of the weights that it had.
        return {IMPORT_KEY: entry} if entry else {}
    return {RECIPE_KEY: recipe.as_toml()}


def recordings_behind(metadata: dict[str, str]) -> list[str]:
    """Return the recordings that a model and its ancestors learned from, as "NAME (ROLE)"."""
    entries: list[str] = []
    for key in (DATA_KEY, PARENT_KEY):
        with suppress(ValueError, LookupError, TypeError):
            entries += [
                recording
                for recording in json.loads(metadata[key])["recordings"]
                if type(recording) is str
            ]
    return list(dict.fromkeys(entries))


def _built_from(
    network: TrainableNetwork, provenance: Provenance, settings: dict[str, Any]
) -> dict[str, object]:
    parent = provenance.parent
    entries: dict[str, object] = {}
    if not isinstance(network, ModuleNetwork):
        entries = provenance_metadata(parent, provenance.recipe)
    if RECIPE_KEY not in entries:
        entries[SETTINGS_KEY] = settings
    if parent:
        entries[PARENT_KEY] = {
            "name": parent.path.name,
            "sha256": parent.sha256,
            "recordings": [] if provenance.is_warm_start else recordings_behind(parent.metadata),
            "ancestors": [ancestor._asdict() for ancestor in parent.lineage[1:]],
        }
    entries[HISTORY_KEY] = {
        "training_loss": [epoch.training_loss for epoch in provenance.history],
        "validation_loss": [epoch.validation_loss for epoch in provenance.history],
    }
    return entries


def _settings_as_used(recipe: Recipe, network: TrainableNetwork) -> dict[str, Any]:
    """A network that came from elsewhere has its own layers, and an imported one its own input."""
    unused = {"description", "search"}  # A description is of the recipe before any plan changed it.
    if not isinstance(network, SteeringNetwork):
        unused.add("network")
    if not isinstance(network, SteeringNetwork | ModuleNetwork):
        unused.add("input")
    return recipe.model_dump(exclude_none=True, exclude=unused)


def _started_from(provenance: Provenance) -> str | None:
    if provenance.parent:
        return provenance.parent.lineage[0].name
    layers = provenance.recipe.network.layers
    return next(
        (layer.weights for layer in layers if isinstance(layer, ResNet) and layer.weights), None
    )


def _validation_rows(dataset: Dataset, rows_seen: RowsSeen) -> DataFacts:
    held_out = [
        rows_seen.trained_on(recording)[[row for rows in stretches for row in rows]]
        for recording, stretches in dataset.validation_stretches
    ]
    return {
        "validation_rows": sum(map(len, held_out)),
        "validation_rows_seen_before": sum(int(mask.sum()) for mask in held_out),
    }


def _some_frames(sources: Sequence[DataSource]) -> Image:
    each = max(_CHECK_FRAMES // len(sources), 1)
    return np.stack(
        [frame for source in sources for _, frame in source.recording.sample_frames(each)]
    )


def _as_int8(
    model: onnx.ModelProto, frames: Image, dataset: Dataset, console: Console
) -> onnx.ModelProto | None:
    small, trial = try_int8(model, frames, dataset.validation_stretches)
    if trial.objection:
        console.print(f"Keeping float32, not int8: {trial.objection}.")
        return None
    console.print(f"Keeping int8: {trial.speed_up:.2f} times as fast, and drives as well.")
    return small
