"""`evaluate`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from clonedrive import options
from clonedrive.api.inputs.paths import is_model_file
from clonedrive.commands.incidents import print_incident_results
from clonedrive.import_flags import ImportFlags, with_import_flags
from clonedrive.output import print_json, print_table, warn
from clonedrive_core.car.vehicle import CAR_LAG_S
from clonedrive_core.plumbing.choices import Track
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.flags import (
    plain_flag,
)
from clonedrive_core.plumbing.shell import our_command

if TYPE_CHECKING:
    from clonedrive_core.proving_ground.offline.evaluation import Evaluation

_DEPARTURES_LISTED = 10


class _ReplayFlags(NamedTuple):
    delay_s: float | None
    speed_mph: float | None
    lag_compensation: bool
    keep_suspect: bool
    leave_out: list[str]


@with_import_flags()
def evaluate(
    import_flags: ImportFlags,
    paths: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="MODEL... [RECORDING]...",
            help="ONNX or Keras files, `bundled`, or a folder of submissions. Recordings or"
            " incidents after them are replayed, in place of laps.",
        ),
    ] = None,
    frames: Annotated[
        Path | None,
        plain_flag("--frames", "Save what the model saw at each departure in this folder."),
    ] = None,
    as_json: options.AsJson = False,
    delay_s: Annotated[
        float | None,
        plain_flag(
            "--delay",
            "Lag in seconds (default 0.16, or 0.1 in replay).",
            min=0,
            max=2,
        ),
    ] = None,
    speed_mph: Annotated[
        float | None,
        plain_flag(
            "--speed",
            "Speed in mph: 3 to 30 for laps (default: the script's, or 20), 1 to 60 in replay.",
            min=1,
            max=60,
        ),
    ] = None,
    keep_suspect: options.KeepSuspect = False,
    leave_out: options.LeaveOut = None,
    track: Annotated[
        Track | None,
        plain_flag("--track", "Track to drive (default: the lake and the jungle)."),
    ] = None,
    reverse: Annotated[bool, plain_flag("--reverse", "Go round the other way.")] = False,
    shadows: Annotated[bool, plain_flag("--shadows", "Cliffs and trees cast shadows.")] = False,
    report: Annotated[
        Path | None, plain_flag("--report", "HTML report to write (default ./MODEL.laps.html).")
    ] = None,
    video: Annotated[
        Path | None, plain_flag("--video", "Write a video of the lap to this MP4 file.")
    ] = None,
    force: options.Force = False,
    connect: Annotated[
        str | None,
        plain_flag(
            "--connect", "Evaluate a running drive.py, as in 127.0.0.1:4567.", metavar="HOST:PORT"
        ),
    ] = None,
    no_lag_compensation: Annotated[
        bool, plain_flag("--no-lag-compensation", "Do not compensate for a long --delay.")
    ] = False,
    no_diagnosis: Annotated[
        bool, plain_flag("--no-diagnosis", "Do not look for the cause of a failure.")
    ] = False,
    top_speed: Annotated[
        bool, plain_flag("--top-speed", "Also find the highest speed at which it laps.")
    ] = False,
    csv: Annotated[
        Path | None, plain_flag("--csv", "Write the table of grades to this file.")
    ] = None,
    must_lap: Annotated[
        bool,
        plain_flag(
            "--must-lap", "Exit with 1 if any model is broken, or fails a lap or an incident."
        ),
    ] = False,
) -> None:
    """Does it lap? Drive models round the lake and the jungle, or through your recordings."""
    import cv2

    from clonedrive.api.incidents.listing import holds_incidents
    from clonedrive.api.incidents.replaying import replay_all

    cv2.setNumThreads(1)
    models, recordings = _models_and_recordings(paths or [])
    if connect and (models or speed_mph or top_speed):
        raise UserError(
            "with --connect your script has the model and holds the speed, so name no file, and"
            " leave out --speed and --top-speed"
        )
    if not (connect or models):
        raise UserError("name a model or a folder of them, or --connect to your own drive.py")
    if incidents := list(filter(holds_incidents, recordings)):
        unused = (
            track,
            reverse,
            shadows,
            report,
            video,
            csv,
            top_speed,
            frames,
            speed_mph,
            delay_s,
        )
        if incidents != recordings or any(unused) or keep_suspect or leave_out:
            raise UserError(
                "incidents are replayed as they happened, so give no other recording, and no flag"
                " but --json and --must-lap"
            )
        results = replay_all(models, incidents, import_flags)
        print_incident_results(results, as_json)
        if must_lap and any(result["incidents"]["failed"] for result in results):
            raise typer.Exit(1)
        return
    if recordings:
        if track or reverse or shadows or report or video or csv or must_lap or top_speed:
            raise UserError(
                f"{recordings[0]} is no model's file. If it is a recording to replay, leave out"
                " --track and the other flags that are for laps"
            )
        if no_diagnosis:
            warn(["--no-diagnosis is for laps, and has no effect on a replay"])
        how = _ReplayFlags(
            delay_s, speed_mph, not no_lag_compensation, keep_suspect, leave_out or []
        )
        _replay(models, recordings, how, import_flags, frames, as_json)
        return
    if keep_suspect or leave_out:
        warn(["--keep-suspect and --leave-out choose rows of a recording, and none is named"])
    from clonedrive.api.evaluation.grading import GradingSettings
    from clonedrive.api.evaluation.marking import Outputs, mark, mark_script, scenarios_of
    from clonedrive.api.evaluation.submissions import is_class
    from clonedrive.commands.lap_results import print_grades, print_marks

    is_compensated = not (no_lag_compensation or connect)
    settings = GradingSettings(
        scenarios_of(track, speed_mph, delay_s, reverse, shadows, lag_compensation=is_compensated),
        diagnoses=not no_diagnosis,
        finds_top_speed=top_speed,
        frames=frames,
        force=force,
        takes_scripts_speed=speed_mph is None,
    )
    is_batch = len(models) > 1 or any(map(is_class, models)) or (must_lap and not connect)
    outputs = Outputs(report, video, csv)
    if not as_json:
        outputs = outputs._replace(on_graded=partial(print_grades, is_named=is_batch))
    if connect:
        marks = mark_script(connect, settings, outputs)
    else:
        marks = mark(models, import_flags, settings, outputs, is_batch=must_lap)
    if as_json:
        print_json(marks.as_json())
    else:
        print_marks(marks, has_table=is_batch)
    if must_lap and any(model.grade in (None, "fails") for model in marks.models):
        raise typer.Exit(1)


def _replay(
    models: list[Path],
    recordings: list[Path],
    how: _ReplayFlags,
    import_flags: ImportFlags,
    frames: Path | None,
    as_json: bool,
) -> None:
    from clonedrive.api.evaluation.replay import evaluate_all, save_departures
    from clonedrive_core.proving_ground.offline.replay import Conditions

    results = evaluate_all(
        models,
        recordings,
        Conditions(CAR_LAG_S if how.delay_s is None else how.delay_s, how.speed_mph),
        how.keep_suspect,
        how.leave_out,
        import_flags,
        lag_compensation=how.lag_compensation,
    )
    if frames:
        save_departures(results, frames)
    if as_json:  # The first model's keys stand at the top, however many there are.
        print_json(results[0].as_json() | {"models": [result.as_json() for result in results]})
    else:
        _print_results(results)


def _models_and_recordings(paths: list[Path]) -> tuple[list[Path], list[Path]]:
    """The first is a model or a class. After a class, other folders are classes too."""
    from clonedrive.api.evaluation.archives import is_archive

    is_class = bool(paths) and (paths[0].is_dir() or is_archive(paths[0]))
    others = (path for path in paths[1:] if is_class or is_model_file(path))
    models = list(dict.fromkeys([*paths[:1], *others]))
    return models, [path for path in paths if path not in models]


def _print_results(results: list["Evaluation"]) -> None:
    print_table(
        (
            "model",
            "recording",
            "departures",
            "excursions",
            "km",
            "autonomy",
            "offset",
            "jerk",
            "mse",
        ),
        (
            (
                result.model,
                name,
                scores.departures,
                scores.excursions,
                f"{scores.km:.2f}",
                f"{scores.autonomy:.0f} %",
                f"{scores.offset_mean_m:.2f} m",
                f"{scores.jerk_per_s:.2f}/s",
                f"{scores.mse:.4f}",
            )
            for result in results
            for name, scores in result.by_recording
        ),
    )
    for result in results:
        print()
        for name in result.judged_by_the_road:
            print(f"A model drove {name}, so a departure there is from the road, not from its path")
        _print_limits(result)
        if sides := result.side_check:
            print(
                f"{result.model} steers back {sides.real:.3f} from the real side cameras, and"
                f" {sides.warped:.3f} from replay's imitation of them:"
                f" {sides.disagreement:.0%} apart"
            )
        else:
            print(f"{result.model}: no side-camera check, for want of side images")
        for departure in result.departures[:_DEPARTURES_LISTED]:
            when = f"{departure.seconds:.1f} s, {departure.frame}"
            print(f"  left {departure.recording} to the {departure.side} at {when}")
        if (unlisted := len(result.departures) - _DEPARTURES_LISTED) > 0:
            print(f"  and {unlisted} more; --json lists them all")


def _print_limits(result: "Evaluation") -> None:
    from clonedrive_core.proving_ground.offline.evaluation import (
        MACHINE_LAGS_S,
        SHORTEST_FOR_TOP_SPEED_KM,
    )

    limits = (
        f"{f'up to {mph} mph' if mph else 'at no speed'} on a {machine} machine"
        f" ({MACHINE_LAGS_S[machine]:g} s of lag)"
        for machine, mph in result.top_speed_mph.items()
    )
    standard = "the road" if result.judged_by_the_road else "the driver's path"
    way = f"{result.total.km:.1f} km of replay"
    if result.total.km < SHORTEST_FOR_TOP_SPEED_KM:
        print(f"{result.model}: {way} is too short to say how fast it can go")
    else:
        print(f"In these {way}, {result.model} kept to {standard} {', and '.join(limits)}")
        print(f"  that is no lap; for one, run: {our_command('evaluate', result.model)}")
    if result.compensated_departures != result.total.departures:
        print(f"  with the gateway's lag compensation: {result.compensated_departures} departures")
    if result.excursions:
        print("  an excursion is a short gap to the driver's path, and usually the driver's own")
