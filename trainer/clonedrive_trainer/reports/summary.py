"""A training result in words. The terminal and the report both show these, so they agree."""

from collections.abc import Mapping
from typing import Any

from clonedrive_core.model_file.ancestry import BUNDLED
from clonedrive_core.plumbing.wording import counted
from clonedrive_core.proving_ground.laps.cause import Cause
from clonedrive_core.proving_ground.report.page import Table
from clonedrive_trainer.results import OUTCOMES_IN_WORDS, LabelFacts, TrainResult

_REPLAY_HEADINGS = (
    "held-out rows, old to new",
    "corrected frames",
    "departures",
    "offset, m",
    "mse",
)
_REPLAY_FORMATS = {"departures": "d", "offset_mean_m": ".2f", "mse": ".4f"}
_FITS = {True: "fit its frames", False: "DO NOT fit its frames", None: "could not be checked"}


def summary_lines(result: TrainResult) -> list[str]:
    """Return how the model drove, what it started from, and what the recordings contributed."""
    lines = [
        *driving_lines(result),
        origin_line(result),
        _replay_line(result),
        *map(_label_line, result.get("label_checks", ())),
    ]
    return [line for line in lines if line]


def driving_lines(result: TrainResult) -> list[str]:
    laps = result.get("laps", [])
    if "outcome" not in result:
        return [line for lap in laps for line in _lap_lines(lap)]
    lines = [f"{OUTCOMES_IN_WORDS[result['outcome']]}: {result['reason']}."]
    for lap in laps:
        for age, label in (("old", f"Old ({result['old_model']})"), ("new", "New")):
            lines.append(f"{label}: {lap[age]['verdict']}. Grade: {lap[age]['grade']}.")
    if learned_from := result.get("incidents_learned_from"):
        old, new = (result["incidents"][age] for age in ("old", "new"))
        lines.append(
            f"It learned from {counted(learned_from, 'incident')}. Of {sum(new.values())} others,"
            f" the old model gets through {old['passed']}, and the new one {new['passed']}."
        )
    return lines


def _lap_lines(lap: dict[str, Any]) -> list[str]:
    causes = (Cause(**cause) for cause in lap["causes"])
    why = [f"Why ({cause.kind}): {cause}" for cause in causes]
    return [f"{lap['verdict']}. {lap['grade_in_words']}.", *why]


def rows_in_words(counts: Mapping[str, Any]) -> str:
    return (
        f"{counts['rows']:,} rows give {counts['training_samples']:,} samples; left out:"
        f" {counts['left_out_rows']:,} suspect or named rows, {counts['standing_rows']:,} standing"
        f" rows, {counts['unreadable_images']:,} unreadable images."
    )


def origin_line(result: TrainResult) -> str:
    start = result.get("started_from")
    line = f"It started from {start}." if start else "It started from scratch."
    if start == BUNDLED:
        line = "It started from the bundled model, which already laps both tracks."
    line += f" Your recordings gave {result['own_share']:.0%} of its training samples."
    if start == BUNDLED and "outcome" not in result:
        line += " For work that must be your own, train with --from-scratch."
    return line


def replay_table(result: TrainResult) -> Table | None:
    """Return `learn`'s comparison of the old model and the new, for each recording."""

    def cells(row: dict[str, Any]) -> tuple[object, ...]:
        changes = (
            f"{row['old'][key]:{form}} to {row['new'][key]:{form}}"
            for key, form in _REPLAY_FORMATS.items()
        )
        return row["name"], row["frames_by_person"] + row["frames_by_safety_driver"], *changes

    rows = [cells(row) for row in result.get("comparison", ())]
    return Table(_REPLAY_HEADINGS, rows) if rows else None


def _replay_line(result: TrainResult) -> str:
    if not (replay := result.get("validation")):
        return ""
    line = f"In replay of {1000 * replay['km']:,.0f} m of held-out rows it has {_driving(replay)}."
    if before := result.get("starting_validation"):
        line += f" The starting model already had {_driving(before)}."
    if seen := result.get("validation_rows_seen_before"):
        line += (
            f" An earlier model that it came from trained on {seen:,} of those"
            f" {result['validation_rows']:,} rows, so they are no fair test."
        )
    return line


def _driving(replay: dict[str, float]) -> str:
    departures = counted(int(replay["departures"]), "departure")
    return f"{departures} and a mean offset of {replay['offset_mean_m']:.2f} m"


def _label_line(check: LabelFacts) -> str:
    line = f"The labels of {check['recording']} {_FITS[check['fits']]}."
    if check["mse"] is None:
        return line
    line += (
        f" Mean squared error on {check['rows']:,} held-out rows: {check['mse']:.4f}; a constant"
        f" guess has {check['constant_mse']:.4f}"
    )
    if check["starting_mse"] is not None:
        line += f", and the starting model {check['starting_mse']:.4f}"
    return f"{line}."
