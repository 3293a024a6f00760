"""Training a model on recordings. torch is imported only once all else is known to be in order."""

import hashlib
import importlib.util
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from clonedrive.api.inputs.keywords import check_keywords
from clonedrive.api.inputs.paths import PathLike, as_path, check_onnx_output
from clonedrive.api.inputs.recipes import RecipeLike, read_recipe, written_values
from clonedrive.api.inputs.recordings import (
    Recording,
    Recordings,
    chosen_rows,
    print_warnings,
    read_all,
)
from clonedrive.api.models import as_onnx_file
from clonedrive.bundled import BUNDLED_MODEL
from clonedrive.output import error_console, tell, warn
from clonedrive_core.plumbing import choices
from clonedrive_core.plumbing.errors import UserError
from clonedrive_trainer.data.dataset import DataSource, Role
from clonedrive_trainer.data.labels import relabelled
from clonedrive_trainer.recipe import built_in_names, read_tables
from clonedrive_trainer.results import TrainResult

if TYPE_CHECKING:
    from torch import nn

    from clonedrive_trainer.workflows.plans import Plan

Device = choices.TrainingDevice
_ROLES: tuple[Role, ...] = ("laps", "rare", "recovery-left", "recovery-right")
_ASSUMED_SPEED_MPH = 20.0  # For a log with no speed, which replay needs.
_UNKNOWN_TRACK = (
    "Which track it shows is not known, so the model will drive the lake and the jungle."
)


def train(
    recordings: Recordings,
    out: PathLike,
    *,
    recipe: RecipeLike | None = None,
    epochs: int | None = None,
    seed: int = 0,
    rare: Recordings = (),
    recovery_left: Recordings = (),
    recovery_right: Recordings = (),
    fine_tune: PathLike | None = None,
    int8: bool = False,
    device: Device = "auto",
    keep_suspect: bool = False,
    leave_out: str | Sequence[str] = (),
    force: bool = False,
    from_scratch: bool = False,
    lap: bool = True,
    network: "nn.Module | None" = None,
    overrides: Mapping[str, Any] | None = None,
    trust_labels: bool = False,
    **import_flags: Any,
) -> TrainResult:
    """Write a model and its report. `network` is a torch module of your own, to train in place.

    `overrides` changes recipe values, as in `{"training.epochs": 3}`. A Keras file to `fine_tune`
    is imported first, with `import_flags`. If the steering does not fit the frames, only the report
    is written, and it raises `UserError`; `trust_labels` insists.
    """
    check_keywords(import_flags, train)
    if import_flags and not fine_tune:
        raise UserError(f"only a model to fine-tune takes {', '.join(import_flags)}")
    target = as_path(out)
    check_onnx_output(target, force)
    if network is not None and fine_tune:
        raise UserError("give either `network` or `fine_tune`; a network keeps its own weights")
    chosen = read_recipe(recipe, is_for_own_network=network is not None)
    written = written_values(recipe, overrides)
    chosen = chosen.changed(dict(overrides or {}))
    by_role = recordings, rare, recovery_left, recovery_right
    sources, about_recordings = data_sources(by_role, keep_suspect, leave_out)
    from clonedrive_core.proving_ground.localisation.recognition import (
        tracks_shown,
        tracks_to_drive,
    )
    from clonedrive_core.proving_ground.simulation.scenario import Scenario
    from clonedrive_trainer.networks.devices import choose_device
    from clonedrive_trainer.networks.export import ParentModel
    from clonedrive_trainer.training.checkpoint import read_checkpoint
    from clonedrive_trainer.workflows import plans, run
    from clonedrive_trainer.workflows.resuming import as_begun

    if device != "auto":  # Refused now, and not after the drawing.
        choose_device(device)
    bundled = ParentModel(BUNDLED_MODEL)
    if network is not None:
        plan = plans.for_own_network(sources, chosen, network)
    elif fine_tune:
        with as_onnx_file(fine_tune, import_flags) as path:
            parent = ParentModel(path)
        plan = plans.fine_tuning(sources, chosen if recipe else None, parent)
    elif chosen.training.head_start_epochs and not from_scratch:
        plan = plans.with_warm_start(sources, chosen, bundled)
    else:
        plan = plans.Plan(sources, chosen)
    request = _hash_of_request(recipe, written, sources, epochs, seed, plan)
    adapted = plan.with_epochs(epochs)
    plan = replace(plan.keeping(written).with_epochs(epochs), request=request)
    if saved := read_checkpoint(run.checkpoint_beside(target)):
        earlier_plans = _earlier_plans(recipe, adapted, sources, epochs)
        plan = as_begun(plan, saved, seed, earlier_plans)
    laps = [source.recording for source in sources if source.role == "laps"]
    tracks = tracks_to_drive(laps) if lap else []
    if tracks and tracks != tracks_shown(laps):
        plan = replace(plan, notes=[*plan.notes, _UNKNOWN_TRACK])
    tell(plan.notes)
    warn(plan.warnings)

    planned = run.Run.of(
        plan,
        target,
        seed=seed,
        tries_int8=int8,
        force=force,
        device=device,
        scenarios=[Scenario(track) for track in tracks],
        reference=bundled.steer,
        trusts_labels=trust_labels,
        warnings=[*plan.warnings, *about_recordings],
    )
    facts = run.train(planned, error_console())
    if facts is None:
        return {}
    warn(warning for warning in facts["warnings"] if warning not in planned.warnings)
    return facts


def _hash_of_request(
    recipe: RecipeLike | None,
    written: Mapping[str, Any],
    sources: Sequence[DataSource],
    epochs: int | None,
    seed: int,
    plan: "Plan",
) -> str:
    """Hash what the user asked for, and nothing that a release makes of it."""
    name = str(recipe or "default")
    if isinstance(recipe, Mapping):
        name = recipe.get("extends", "")
    elif name not in built_in_names():
        name = read_tables(str(as_path(name))).get("extends", "")
    rows = [
        (source.role, source.recording.rows, sorted(source.recording.left_out))
        for source in sources
    ]
    start = plan.is_warm_start or (plan.parent and plan.parent.sha256)
    asked = json.dumps([name, written, rows, epochs, seed, start], sort_keys=True, default=repr)
    return hashlib.sha256(asked.encode()).hexdigest()


def _earlier_plans(
    recipe: RecipeLike | None, adapted: "Plan", sources: Sequence[DataSource], epochs: int | None
) -> Iterator["Plan"]:
    from clonedrive_trainer.workflows.legacy import earlier_readings
    from clonedrive_trainer.workflows.plans import Plan

    if adapted.module is not None:
        return
    yield adapted  # Before 0.3.0, a plan could change the values that the user wrote.
    if not isinstance(recipe, Mapping) and (adapted.is_warm_start or not adapted.parent):
        for reading in earlier_readings(str(as_path(recipe or "default"))):
            yield Plan(sources, reading).with_epochs(epochs)


def data_sources(
    by_role: Sequence[Recordings],
    keep_suspect: bool,
    leave_out: str | Sequence[str],
    needs_torch: bool = True,
) -> tuple[list[DataSource], list[str]]:
    """Laps, rare scenes, and recoveries from the left and the right; and the warnings, now told."""
    groups = [read_all(given, "train on") for given in by_role]
    roles = [role for role, group in zip(_ROLES, groups, strict=False) for _ in group]
    given = chosen_rows(
        [recording for group in groups for recording in group], keep_suspect, leave_out
    )
    sources = [
        DataSource(_to_learn_from(recording), role)
        for recording, role in zip(given, roles, strict=True)
    ]
    if needs_torch:
        require_torch()
    warnings = print_warnings(source.recording for source in sources)
    kept = [source for source in sources if len(source.recording.left_out) < len(source.recording)]
    unused = [
        f"{source.recording.name} ({source.role}) adds nothing: all of its rows are left out"
        for source in sources
        if source not in kept
    ]
    warn(unused)
    return kept or sources[:1], warnings + unused


def _to_learn_from(recording: Recording) -> Recording:
    """A model's own steering counts only in a run that was named itself, and holds no other."""
    if not (recording.is_run and len(recording.by_model) == len(recording)):
        return without_models_steering(recording)
    warning = "a model steered every frame of this run, so the new one will only copy that model"
    return replace(recording, warnings=[*recording.warnings, warning])


def without_models_steering(recording: Recording) -> Recording:
    labelled = relabelled(with_speed(recording))
    return labelled.without(labelled.by_model, "that a model steered, not a person")


def with_speed(recording: Recording) -> Recording:
    return recording.assuming_speed(_ASSUMED_SPEED_MPH)


def require_torch() -> None:
    if not all(map(importlib.util.find_spec, ("torch", "safetensors", "optuna", "psutil"))):
        raise UserError('training needs the train extra: in the clone, run pip install ".[train]"')
