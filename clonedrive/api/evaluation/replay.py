"""Driving a model through recordings in closed loop."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from clonedrive.api.evaluation.candidates import ModelLike, candidate_of
from clonedrive.api.evaluation.submissions import distinct_stems
from clonedrive.api.inputs.keywords import check_keywords
from clonedrive.api.inputs.recordings import Recordings, chosen_rows, print_warnings, read_all
from clonedrive.api.models import flags_for_each
from clonedrive.output import warn
from clonedrive_core.car.vehicle import CAR_LAG_S
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import write_atomically
from clonedrive_core.proving_ground.offline import evaluation
from clonedrive_core.proving_ground.offline.evaluation import Evaluation
from clonedrive_core.proving_ground.offline.replay import Conditions
from clonedrive_core.recording.frames import encode_jpeg

__all__ = ["Evaluation", "evaluate"]


def evaluate(
    model: ModelLike,
    recordings: Recordings,
    *,
    delay_s: float = CAR_LAG_S,
    speed_mph: float | None = None,
    keep_suspect: bool = False,
    leave_out: str | Sequence[str] = (),
    lag_compensation: bool = True,
    **import_flags: Any,
) -> Evaluation:
    """Count its departures, at this lag and speed; by default the speed is the driver's."""
    check_keywords(import_flags, evaluate)
    conditions = Conditions(delay_s, speed_mph)
    return evaluate_all(
        models=[model],
        recordings=recordings,
        conditions=conditions,
        keep_suspect=keep_suspect,
        leave_out=leave_out,
        import_flags=import_flags,
        lag_compensation=lag_compensation,
    )[0]


def evaluate_all(
    models: Sequence[ModelLike],
    recordings: Recordings,
    conditions: Conditions,
    keep_suspect: bool,
    leave_out: str | Sequence[str],
    import_flags: Mapping[str, Any] | None = None,
    lag_compensation: bool = True,
) -> list[Evaluation]:
    speed_mph = conditions.speed_mph
    if not (0 <= conditions.delay_s <= 2 and (speed_mph is None or 1 <= speed_mph <= 60)):
        raise UserError("the delay must be from 0 to 2 s, and the speed from 1 to 60 mph")
    loaded = list(map(candidate_of, models, flags_for_each(models, import_flags or {})))
    chosen = chosen_rows(read_all(recordings, "replay"), keep_suspect, leave_out)
    if speed_mph:
        chosen = [recording.assuming_speed(speed_mph) for recording in chosen]
    if lacking := [recording.name for recording in chosen if not recording.has_speed]:
        raise UserError(
            f"the log of {lacking[0]} has no speed, which replay needs; say with --speed how fast"
            " it was driven"
        )
    about_recordings = print_warnings(chosen)
    results = [
        evaluation.evaluate(candidate.name, candidate.steer, chosen, conditions, lag_compensation)
        for candidate in loaded
    ]
    warn(warning for result in results for warning in result.warnings)
    for result, candidate in zip(results, loaded, strict=True):
        result.warnings.extend(candidate.model.warnings if candidate.model else [])
        result.warnings.extend(about_recordings)
    return results


def save_departures(results: Sequence[Evaluation], folder: Path) -> None:
    stems = distinct_stems([result.model for result in results])
    for result, stem in zip(results, stems, strict=True):
        for departure in result.departures:
            name = f"{stem}-{departure.recording}-row-{departure.row}.jpg"
            write_atomically(folder / name, encode_jpeg(departure.view, quality=90))
