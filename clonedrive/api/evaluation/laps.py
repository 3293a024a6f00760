"""Driving a model round a built-in track."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import onnx
from rich.console import Console

from clonedrive.api.evaluation.candidates import Candidate, ModelLike, candidate_of
from clonedrive.api.inputs.paths import PathLike, as_path
from clonedrive.output import error_console, warn
from plumbing.files import check_output, ours_or_free
from proving_ground.diagnosis.experiments import diagnose as causes_of
from proving_ground.diagnosis.interventions import Subject
from proving_ground.laps.lap import LapResult, drive_lap
from proving_ground.laps.lap_report import DEPARTURES_SHOWN, lap_sections, write_film
from proving_ground.report.page import Section, write_report
from proving_ground.simulation.policy import Policy
from proving_ground.simulation.scenario import USUAL_SPEED_MPH, Scenario
from proving_ground.track.layout import Kind
from recording.vehicle import USUAL_LAG_S

__all__ = ["LapResult", "lap"]

REPORT_TITLE = "Does it lap?"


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
    """Drive one lap with a model, or with any function from an RGB frame to a steering.

    `report` names an HTML file to write, and `video` an MP4. A Keras file or a torch module takes
    `import_model`'s flags.
    """
    scenario = Scenario(
        track, speed_mph, delay_s, reverse, shadows, lag_compensation=lag_compensation
    )
    for output in filter(None, (report, video)):
        check_output(as_path(output), force)
    candidate = candidate_of(model, import_flags)
    result = judge(candidate, scenario, diagnose, error_console())
    if report:
        sections = sections_of(result, candidate)
        write_report(still_free(as_path(report), force), REPORT_TITLE, sections, result.in_words)
    if video:
        write_film(result, still_free(as_path(video), force))
    return result


def judge(
    candidate: Candidate,
    scenario: Scenario,
    diagnose: bool,
    console: Console | None = None,
    policy: Policy | None = None,
) -> LapResult:
    """Drive, grade and diagnose a lap. A script's `policy` drives in the candidate's place."""
    result = drive_lap(candidate.name, policy or candidate.steer, scenario, console)
    if not diagnose or result.grade == "laps":
        return result
    from clonedrive.api.evaluation.diagnosis import subject_of

    subject = Subject(candidate.name, policy) if policy else subject_of(candidate)
    return replace(result, causes=causes_of(subject, result), is_diagnosed=True)


def sections_of(
    result: LapResult, candidate: Candidate, most_departures: int = DEPARTURES_SHOWN
) -> list[Section]:
    from trainer.graphs.input_view import view_of_network

    as_given = None
    if candidate.model:
        as_given = view_of_network(onnx.load_model_from_string(candidate.model.content))
    return lap_sections(result, as_given, most_departures)


def still_free(path: Path, force: bool) -> Path:
    """For an output that was free when the work began. A file that has appeared since is kept."""
    free = path if force else ours_or_free(path)
    if free != path:
        warn([f"{path} appeared meanwhile, and is kept; writing {free}"])
    return free
