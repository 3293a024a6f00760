"""Teaching a model: by practice on a built-in track, or from recorded corrections (HG-DAgger)."""

import os
import tempfile
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from clonedrive.api.incidents.lessons import Lessons
from clonedrive.api.incidents.listing import holds_incidents
from clonedrive.api.inputs.keywords import check_keywords
from clonedrive.api.inputs.paths import PathLike, as_path, check_onnx_output
from clonedrive.api.inputs.recipes import written_values
from clonedrive.api.inputs.recordings import (
    Recording,
    Recordings,
    chosen_rows,
    print_warnings,
    read_all,
)
from clonedrive.api.models import as_onnx_file
from clonedrive.api.training import Device, require_torch, without_models_steering
from clonedrive.bundled import BUNDLED_MODEL
from clonedrive.output import error_console, tell, warn
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.naming import first_free_name
from clonedrive_core.proving_ground.localisation.recognition import tracks_to_drive
from clonedrive_core.proving_ground.offline.replay import Driver
from clonedrive_core.proving_ground.simulation.scenario import USUAL_SPEED_MPH, Scenario
from clonedrive_core.proving_ground.track.layout import Kind
from clonedrive_core.recording.writer import FEWEST_TAKEN_OVER_FRAMES
from clonedrive_trainer.results import TrainResult

if TYPE_CHECKING:
    from clonedrive.api.server import Server
    from clonedrive_trainer.workflows.run import Run

_USUAL_FOLDERS = (".", "runs", "recordings")


def learn(
    model: PathLike,
    recordings: Recordings = (),
    out: PathLike | None = None,
    *,
    epochs: int | None = None,
    seed: int = 0,
    device: Device = "auto",
    keep_suspect: bool = False,
    leave_out: str | Sequence[str] = (),
    force: bool = False,
    track: Kind | None = None,
    speed_mph: float = USUAL_SPEED_MPH,
    overrides: Mapping[str, Any] | None = None,
    **import_flags: Any,
) -> TrainResult:
    """Improve a model.

    With `track` it practises there. Otherwise `recordings` must hold incidents or takeovers.

    A Keras file is imported first, with `import_flags`. The `outcome` is better, same or worse.
    """
    check_keywords(import_flags, learn)
    written = written_values(None, overrides)
    target = unused_name(()) if out is None else as_path(out)
    check_onnx_output(target, force)
    scenario = Scenario(track or "lake", speed_mph)
    named = [recordings] if isinstance(recordings, str | os.PathLike | Recording) else recordings
    paths = [as_path(each) for each in named if not isinstance(each, Recording)]
    incidents = list(filter(holds_incidents, paths))
    lessons = Lessons(incidents)
    others = [
        each for each in named if isinstance(each, Recording) or as_path(each) not in incidents
    ]
    given = read_all([*others, *lessons.paths], "learn from")
    if not (track or lessons.learned_from):
        _check_takeovers(given)
    require_torch()
    from clonedrive_trainer.evaluation.trained_model import recordings_behind
    from clonedrive_trainer.networks.export import ParentModel
    from clonedrive_trainer.workflows import dagger, plans
    from clonedrive_trainer.workflows.run import Run

    with as_onnx_file(model, import_flags) as path:
        parent = ParentModel(path)
        if not track:
            given += _earlier_data(
                recordings_behind(parent.metadata), {recording.name for recording in given}
            )
        chosen = chosen_rows(given, keep_suspect, leave_out) if given else []
        chosen = [
            without_models_steering(lessons.without_the_held_out(recording)) for recording in chosen
        ]
        about_recordings = print_warnings(chosen)
        usable = [recording for recording in chosen if recording.usable.any()]
        if track:
            plan = plans.for_practice(usable, parent, ParentModel(BUNDLED_MODEL))
        else:
            plan = plans.from_takeovers(usable, parent)
        tell(plan.notes)
        run = Run.of(
            plan.keeping(written).with_epochs(epochs),
            target,
            seed=seed,
            force=force,
            device=device,
            warnings=[*plan.warnings, *about_recordings],
        )
        if track:
            facts = dagger.practise(run, scenario, error_console(), plan.lane_offsets)
        else:
            facts = _learn_from_takeovers(run, scenario, lessons)
    warn(warning for warning in facts["warnings"] if warning not in about_recordings)
    return facts


def learn_beside(
    stack: "Server",
    model: Path | None,
    recordings: Recordings,
    out: Path | None,
    *,
    offers: bool,
    guarded: bool = False,
    force: bool,
    **how: Any,
) -> TrainResult:
    """Run `learn`, by default from the active model. It `offers` the new one as the shadow.

    With `guarded`, it sends it into a guarded rollout instead.
    """
    catalogue = None
    try:
        if model is None or offers:
            catalogue = stack.models()
    except UserError as error:
        if guarded:
            raise
        if model is None:
            raise UserError(f"{error} Or name the model to start from, with --model") from error
    out = out or unused_name({model["name"] for model in catalogue["models"]} if catalogue else ())
    with tempfile.TemporaryDirectory() as scratch:
        if model is None:
            assert catalogue
            model = Path(scratch, f"{Path(catalogue['active']).name}.onnx")
            model.write_bytes(stack.pull())
        facts: TrainResult = {**learn(model, recordings, out, force=force, **how), "shadow": None}
    if guarded and facts["outcome"] != "worse":
        facts["rollout"] = stack.push(facts["model"], guarded=True, force=force)["rollout"]
    elif catalogue and offers and facts["outcome"] != "worse":
        try:
            facts["shadow"] = stack.push(facts["model"], shadow=True, force=force)["shadow"]
        except UserError as error:
            warn([f"{out} is written, but the server did not take it: {error}"])
    return facts


def _check_takeovers(recordings: list[Recording]) -> None:
    if (
        frames := sum(len(recording.corrections) for recording in recordings)
    ) < FEWEST_TAKEN_OVER_FRAMES:
        raise UserError(
            f"there is no incident to learn from. The safety driver or a person steered"
            f" {frames} of these frames, and it takes"
            f" {FEWEST_TAKEN_OVER_FRAMES}: on the live page press Record, and take the wheel where"
            " the model fails, or switch the safety driver on. Or let it practise alone, with"
            " --track lake or --track jungle"
        )


def _learn_from_takeovers(run: "Run", scenario: Scenario, lessons: Lessons) -> TrainResult:
    from clonedrive_trainer.evaluation.comparison import (
        Scorecard,
        Verdict,
        score_model,
        verdict_against,
    )
    from clonedrive_trainer.workflows.run import train

    scenarios = [replace(scenario, track=track) for track in tracks_to_drive(run.recordings)]

    def scorecard_of(name: str, driver: Driver) -> Scorecard:
        scorecard = score_model(name, driver, scenarios, run.sources, run.recipe, error_console())
        return replace(scorecard, incidents=lessons.scores(name, driver))

    def judge(new_driver: Driver) -> Verdict:
        assert run.parent
        old = scorecard_of(run.parent.path.name, run.parent.steer)
        verdict = verdict_against(old, scorecard_of(run.out.name, new_driver))
        if lessons.learned_from:
            verdict.facts["incidents_learned_from"] = lessons.learned_from
        return verdict

    result = train(run, error_console(), judge)
    assert result is not None
    return result


def unused_name(stored: Container[str]) -> Path:
    def is_taken(stem: str) -> bool:
        return stem in stored or Path(f"{stem}.onnx").exists()

    return Path(f"{first_free_name('learned', is_taken, numbers_first=True)}.onnx")


def _earlier_data(entries: list[str], given: set[str]) -> Iterator[Recording]:
    """A model knows only the names of its recordings, so they are sought in the usual folders."""
    for name in (entry.removesuffix(" (laps)") for entry in entries if entry.endswith(" (laps)")):
        if Path(name).name != name or name in (*given, "", ".."):
            continue
        for place in (Path(folder, name) for folder in _USUAL_FOLDERS):
            with suppress(UserError, OSError, ValueError):
                yield from read_all(place, "learn from")
                tell([f"Mixing in {place}, which the model was trained on."])
                break
