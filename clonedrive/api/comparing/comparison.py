"""`compare`: models side by side, with a verdict that allows for noise."""

import os
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from clonedrive.api.comparing.compared_model import SCENERIES, ComparedModel, run_trials
from clonedrive.api.comparing.presentation import write_comparison
from clonedrive.api.comparing.ranking import Entrant, Standing, standings
from clonedrive.api.evaluation.grading import recheck_output
from clonedrive.api.inputs.keywords import check_keywords
from clonedrive.api.inputs.paths import PathLike, as_path
from clonedrive.api.inputs.recordings import Recordings, chosen_rows, print_warnings, read_all
from clonedrive.api.model_facts import ModelFacts, facts_of
from clonedrive.api.models import flags_for_each, load_model
from clonedrive.api.results import CompareResult
from clonedrive.api.training import with_speed
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import check_output
from clonedrive_core.proving_ground.laps.grading import GRADES
from clonedrive_core.proving_ground.simulation.scenario import USUAL_SPEED_MPH, Scenario
from clonedrive_core.proving_ground.track.course import COURSES
from clonedrive_core.proving_ground.track.layout import Kind
from clonedrive_trainer.recipe import dotted_values

_MOST_MODELS = 12
_DATA_KEYS = ("recordings", "rows", "seed")
_SHORT_HASH = 12


def compare(
    models: Sequence[PathLike],
    recordings: Recordings = (),
    *,
    track: Kind | None = None,
    speed_mph: float = USUAL_SPEED_MPH,
    report: PathLike | None = None,
    force: bool = False,
    **import_flags: Any,
) -> CompareResult:
    """Drive each model in three sceneries, replay any recordings, and name the clearly worse ones.

    By default they drive the tracks that they were trained for, or both. `report` is an HTML file.
    """
    check_keywords(import_flags, compare)
    if isinstance(models, str | os.PathLike) or not 2 <= len(models) <= _MOST_MODELS:
        raise UserError(f"compare takes a list of 2 to {_MOST_MODELS} models")
    if track and track not in COURSES:
        raise UserError(f"compare drives the {' or the '.join(COURSES)}")
    if report:
        check_output(as_path(report), force)
    loaded = [
        load_model(model, **flags)
        for model, flags in zip(models, flags_for_each(models, import_flags), strict=True)
    ]
    facts = [facts_of(model) for model in loaded]
    scenarios = [Scenario(kind, speed_mph) for kind in ([track] if track else _tracks_of(facts))]
    given = read_all(recordings, "replay")
    chosen = [with_speed(recording) for recording in chosen_rows(given, False, ())] if given else []
    warnings = print_warnings(chosen)
    warnings += [f"{model.name}: {warning}" for model in loaded for warning in model.warnings]

    trials = run_trials(loaded, scenarios, chosen)
    entrants = [Entrant(trial.model.name, trial.scorecards) for trial in trials]
    rows = list(map(_row, trials, facts, standings(entrants)))
    ranked = sorted(rows, key=lambda row: row["rank"])
    result: CompareResult = {
        "verdict": _verdict(ranked),
        "best": ranked[0]["model"],
        "driven": f"{' and '.join(map(str, scenarios))}, in {len(SCENERIES)} sceneries",
        "models": rows,
        "differences": _differences(facts),
        "warnings": warnings,
        "report": None,
    }
    if report:
        result["report"] = str(recheck_output(as_path(report), force))
        write_comparison(Path(str(result["report"])), result)
    return result


def _tracks_of(facts: Sequence[ModelFacts]) -> list[Kind]:
    listed = [model["scores"].get("tracks") for model in facts]
    trained_for = [track for tracks in listed if isinstance(tracks, list) for track in tracks]
    return [track for track in COURSES if track in trained_for] or list(COURSES)


def _row(trial: ComparedModel, facts: ModelFacts, standing: Standing) -> dict[str, Any]:
    return {
        "model": facts["model"],
        "grade": max((lap.grade for lap in trial.laps), key=GRADES.index),
        "grades": [scorecard.grade for scorecard in trial.scorecards],
        "departures": [scorecard.counted_departures for scorecard in trial.scorecards],
        "room_m": [scorecard.room_m for scorecard in trial.scorecards],
        "is_complete": all(lap.is_complete for lap in trial.laps),
        "worse_than": standing.worse_than,
        "rank": standing.rank,
        "replay": asdict(trial.replay) if trial.replay else None,
        "parameters": facts["parameters"],
        "size_bytes": facts["size_bytes"],
        "frame_ms": trial.frame_ms,
        "history": facts["history"],
    }


def _verdict(rows: Sequence[dict[str, Any]]) -> str:
    best = rows[0]
    fails = best["grade"] == "fails"
    sentences = [
        f"All of them fail. The least bad is {best['model']}."
        if fails
        else f"The best is {best['model']}."
    ]
    level = [row["model"] for row in rows if best["model"] not in row["worse_than"]]
    if len(level) > 1:
        names = f"{', '.join(level[:-1])} and {level[-1]}"
        alike = "about as bad" if fails else "about as good"
        sentences.append(f"{names} are {alike}: their differences are within noise.")
    for row in rows:
        for name, reason in list(row["worse_than"].items())[:1]:
            sentences.append(f"{row['model']} is clearly worse than {name}: {reason}.")
    return " ".join(sentences)


def _differences(facts: Sequence[ModelFacts]) -> dict[str, list[Any]]:
    """Return each setting on which the models differ, with a value for each."""
    settings = [
        {"started_from": model["started_from"], "imported_from": model["imported_from"]}
        | {key: model["data"].get(key) for key in _DATA_KEYS}
        | {"fingerprint": str(model["data"].get("fingerprint", ""))[:_SHORT_HASH] or None}
        | dotted_values(model["recipe"])
        for model in facts
    ]
    # An imported model has no recipe, which is no difference in each of a recipe's keys.
    trained = [own for own, model in zip(settings, facts, strict=True) if model["recipe"]]

    def differs(key: str) -> bool:
        values = [
            values_of_model.get(key) for values_of_model in (trained if "." in key else settings)
        ]
        return any(value != values[0] for value in values)

    keys = dict.fromkeys(key for table in settings for key in table)
    return {key: [table.get(key) for table in settings] for key in keys if differs(key)}
