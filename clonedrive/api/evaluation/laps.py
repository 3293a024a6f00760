"""Driving a model round a built-in track."""

from typing import Any

from clonedrive.api.evaluation.candidates import ModelLike, candidate_of
from clonedrive.api.evaluation.grading import GradedModel, GradingSettings, add_lap, recheck_output
from clonedrive.api.evaluation.summary import report_title
from clonedrive.api.inputs.keywords import check_keywords
from clonedrive.api.inputs.paths import PathLike, as_path
from clonedrive.output import error_console
from clonedrive_core.car.vehicle import USUAL_LAG_S
from clonedrive_core.plumbing.files import check_output
from clonedrive_core.proving_ground.laps.lap import LapResult
from clonedrive_core.proving_ground.report.page import contents_of, write_report
from clonedrive_core.proving_ground.simulation.scenario import USUAL_SPEED_MPH, Scenario
from clonedrive_core.proving_ground.track.layout import Kind

__all__ = ["LapResult", "lap"]


def lap(
    model: ModelLike,
    track: Kind = "lake",
    *,
    speed_mph: float = USUAL_SPEED_MPH,
    delay_s: float = USUAL_LAG_S,
    reverse: bool = False,
    shadows: bool = False,
    report: PathLike | None = None,
    video: PathLike | None = None,
    force: bool = False,
    lag_compensation: bool = True,
    diagnose: bool = True,
    **import_flags: Any,
) -> LapResult:
    """Drive one lap with a model, or with any function from an RGB frame to a steering value.

    `report` names an HTML file to write, and `video` an MP4. A Keras file or a torch module takes
    `import_model`'s flags.
    """
    check_keywords(import_flags, lap)
    scenario = Scenario(
        track, speed_mph, delay_s, reverse, shadows, lag_compensation=lag_compensation
    )
    for output in filter(None, (report, video)):
        check_output(as_path(output), force)
    candidate = candidate_of(model, import_flags)
    films = [as_path(video)] if video else []
    settings = GradingSettings([scenario], diagnose, force=force, films=films, reports=bool(report))
    graded = GradedModel(candidate.name)
    result = add_lap(graded, candidate, settings, console=error_console())
    if report:
        path = recheck_output(as_path(report), force)
        write_report(
            path,
            report_title(candidate.name),
            [],
            result.in_words,
            [graded.html],
            contents_of(graded.html),
        )
    return result
