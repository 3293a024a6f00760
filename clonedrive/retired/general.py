"""Retired functions that need no torch."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from clonedrive.api.evaluation.grading import REPORT_TITLE, GradingSettings
from clonedrive.commands.lap_results import Outputs, report_models
from controller.manoeuvre import StepResponse, step_from_rest
from controller.tuning import Tuning
from proving_ground.laps.lap import LapResult
from proving_ground.laps.lap_report import lap_sections
from proving_ground.report.page import write_report
from proving_ground.simulation.scenario import Scenario
from proving_ground.track.layout import HALF_WIDTH_M
from recording.logs.entries import Entry
from recording.logs.sources import Contents
from recording.reader import _read_logs
from recording.vehicle import HALF_CAR_WIDTH_M

Flags = Mapping[str, object]
WHEEL_OFF_ROAD_M = HALF_WIDTH_M - HALF_CAR_WIDTH_M


def moved(**homes: str) -> Callable[[str], Any]:
    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(name)
        module, _, new_name = homes[name].partition(":")
        return getattr(__import__(module, fromlist=["__name__"]), new_name or name)

    return find


def expected_step(tuning: Tuning) -> StepResponse:
    return step_from_rest(tuning, replace(tuning.plant, delay_s=tuning.predicted_delay_s))


def read_entries(path: Path, contents: Contents, warnings: list[str]) -> tuple[list[Entry], int]:
    """The rows of every log, and how many were skipped."""
    entries, skipped_rows, _ = _read_logs(path, contents, warnings)
    return entries, skipped_rows


def write_lap_report(laps: Sequence[LapResult], path: Path) -> None:
    sections = [section for one in laps for section in lap_sections(one)]
    write_report(path, REPORT_TITLE, sections, " ".join(one.in_words for one in laps))


def drive_and_tell(
    paths: list[Path],
    trials: list[Scenario],
    report: Path | None,
    video: Path | None,
    frames: Path | None,
    force: bool,
    as_json: bool,
) -> None:
    settings = GradingSettings(trials, frames=frames, force=force)
    report_models(paths, {}, settings, Outputs(report, video, csv=None, as_json=as_json))
