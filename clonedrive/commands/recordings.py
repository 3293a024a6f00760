"""`inspect`, `record` and `video`."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from clonedrive import options
from clonedrive.api.inputs.paths import model_path
from clonedrive.import_flags import ImportFlags, with_import_flags
from clonedrive.output import print_facts, print_json, warn
from clonedrive_core.model_file.file_types import is_named_a_network
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import check_output
from clonedrive_core.plumbing.flags import plain_flag

if TYPE_CHECKING:
    from clonedrive_core.proving_ground.localisation.coverage import Coverage
    from clonedrive_core.proving_ground.offline.replay import Driver
    from clonedrive_core.recording.recording import Recording
    from clonedrive_core.recording.summary import Summary

_BAR_WIDTH = 40
_EVENTS_LISTED = 20


@with_import_flags()
def inspect(
    import_flags: ImportFlags,
    path: Annotated[
        Path,
        typer.Argument(
            metavar="RECORDING|MODEL",
            help="A recording's folder, CSV, parent folder or zip; or a model file, or `bundled`.",
        ),
    ],
    report: Annotated[
        Path | None, plain_flag("--report", "Write an HTML report to this file.")
    ] = None,
    recipe: Annotated[
        str, plain_flag("--recipe", "Recipe whose data steps the report shows.")
    ] = "default",
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Describe a recording and what it lacks, or a model's layers, recipe, data and ancestry."""
    if is_named_a_network(model_path(path)) and not path.is_dir():
        if report:
            raise UserError(
                "--report is for a recording; `evaluate` and `compare` report on models"
            )
        _inspect_model(path, import_flags, as_json)
        return
    from clonedrive.api.incidents.facts import drive_in_words, incident_at
    from clonedrive.api.inputs.recordings import read_recording
    from clonedrive_core.proving_ground.localisation.coverage import Coverage
    from clonedrive_core.proving_ground.localisation.road_survey import survey_road
    from clonedrive_core.recording.incidents.folder import as_json as incident_as_json
    from clonedrive_core.recording.summary import summarise

    recording = read_recording(path)
    coverage = Coverage(recording)
    road = survey_road(coverage)
    incident = incident_at(path)
    drive = drive_in_words(recording, incident)
    summary = replace(
        summarise(recording), advice=[] if incident else coverage.advice + road.advice
    )
    warn(summary.warnings)
    if report:
        from clonedrive.api.inspecting import write_data_report

        check_output(report, force)
        write_data_report(summary, coverage, recipe, report, road, incident)
    if as_json:
        print_json(
            _as_json(summary, coverage)
            | {"road": road.as_json(), "report": report and str(report)}
            | {"drive": drive, "incident": incident and incident_as_json(path, incident)}
        )
        return
    print_facts(drive | summary.tables | summary.in_words | {"track": str(coverage), "road": road})
    for span, event in zip(summary.suspect_spans, coverage.bad_driving, strict=True):
        print(f"  {span}, {event.spot}" if event.spot else f"  {span}")
    for events in (coverage.takeovers, coverage.interventions, road.near_edge):
        for event in events[:_EVENTS_LISTED]:
            print(f"  {event}")
    if not incident:
        _print_histogram(recording)
    for advice in summary.advice:
        print(f"- {advice}")
    if report:
        print(f"Wrote {report}")


def _inspect_model(path: Path, import_flags: ImportFlags, as_json: bool) -> None:
    from clonedrive.api.model_facts import facts_of
    from clonedrive.api.models import load_model
    from clonedrive.commands.model_details import print_model

    facts = facts_of(load_model(path, **import_flags))
    if as_json:
        print_json(facts)
    else:
        print_model(facts)


def record(
    folder: Annotated[Path, typer.Argument(help="New folder to record into.")],
    track: options.Track = "gentle",
    layout: options.Layout = 1,
    reverse: options.Reverse = False,
    laps: Annotated[int, plain_flag("--laps", "Number of laps.", min=1, max=100)] = 3,
    speed: Annotated[float, plain_flag("--speed", "Speed in mph.", min=3, max=30)] = 20.0,
    line: Annotated[
        Literal["centre", "left-edge", "right-edge"],
        plain_flag("--line", "Weave along an edge, for a recovery recording."),
    ] = "centre",
    shadows: options.Shadows = False,
) -> None:
    """Record an expert's laps of the built-in track, as the simulator would."""
    from clonedrive_core.proving_ground.simulation.circuit import Circuit
    from clonedrive_core.proving_ground.simulation.expert import record_laps

    rows = record_laps(
        Circuit(track, layout, reverse, has_shadows=shadows), folder, laps, speed, line
    )
    print(f"Recorded {rows:,} rows into {folder}")


@with_import_flags()
def video(
    import_flags: ImportFlags,
    run: Annotated[Path, typer.Argument(help="A recording, or a folder of bare JPEGs.")],
    target: Annotated[
        Path | None, plain_flag("--out", "MP4 file to write (default RUN.mp4).")
    ] = None,
    fps: Annotated[
        float | None, plain_flag("--fps", "Frame rate (default: as recorded).", min=0.1, max=240)
    ] = None,
    force: options.Force = False,
    models: Annotated[
        list[Path] | None, plain_flag("--model", "Draw this model's path. Give up to two.")
    ] = None,
    attention: Annotated[
        bool, plain_flag("--attention", "Overlay the first model's saliency map.")
    ] = False,
) -> None:
    """Make an MP4 of a run, with the driver's path and those of models drawn on it."""
    from clonedrive_core.recording.video import write_video

    if len(models or ()) > 2 or (attention and not models):
        raise UserError("give --model once or twice; --attention needs one")
    drivers: dict[str, Driver] = {}
    heat = None
    for model in models or ():
        from clonedrive.api.models import load_model
        from clonedrive_core.proving_ground.offline.attention import Attention

        steer = load_model(model, **import_flags).steer
        name = f"{model.stem}'" if model.stem in drivers else model.stem
        drivers[name] = steer
        heat = heat or (Attention(steer) if attention else None)

    named = run.resolve()
    target = target or named.with_name(f"{named.stem if named.is_file() else named.name}.mp4")
    check_output(target, force)
    frames = write_video(
        run, out=target, frames_per_second=fps, models=drivers, attention=heat, warn=warn
    )
    print(f"Wrote {frames:,} frames to {target}")


def _print_histogram(recording: "Recording") -> None:
    import numpy as np

    counts, edges = np.histogram(recording.steering, np.linspace(-1.1, 1.1, 12))
    print()
    for count, edge in zip(counts, edges, strict=False):
        bar = "#" * int(np.ceil(_BAR_WIDTH * count / counts.max()))
        print(f"{edge + 0.1:+z.1f} {count:>6} {bar}")
    print()


def _as_json(summary: "Summary", coverage: "Coverage") -> dict[str, Any]:
    spans = zip(summary.suspect_spans, coverage.bad_driving, strict=True)
    return asdict(summary) | {
        "track": coverage.track,
        "laps_forward": coverage.laps_forward,
        "laps_backward": coverage.laps_backward,
        "suspect_spans": [asdict(span) | event.as_json() for span, event in spans],
        "takeovers": [event.as_json() for event in coverage.takeovers],
        "interventions": [event.as_json() for event in coverage.interventions],
    }
