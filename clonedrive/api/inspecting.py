"""The report on a recording."""

from contextlib import ExitStack, closing
from pathlib import Path

from clonedrive.api.incidents.report import drive_sections
from clonedrive.api.training import with_speed
from clonedrive.output import warn
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.proving_ground.localisation.coverage import Coverage
from clonedrive_core.proving_ground.localisation.road_survey import RoadSurvey
from clonedrive_core.proving_ground.report.page import Section, write_report
from clonedrive_core.recording.incidents.folder import Incident
from clonedrive_core.recording.selection import without_suspect
from clonedrive_core.recording.summary import Summary
from clonedrive_trainer.data.dataset import Dataset, DataSource
from clonedrive_trainer.recipe import load_recipe
from clonedrive_trainer.reports.data_report import data_sections

_LINES_SHOWN = 25
_UNFIT_FROM_SHARE = 0.2  # Of the rows.


def write_data_report(
    summary: Summary,
    coverage: Coverage,
    recipe_name: str,
    path: Path,
    road: RoadSurvey | None = None,
    incident: Incident | None = None,
) -> None:
    recording = coverage.recording
    drive = drive_sections(recording, incident)
    holds = Section(
        "What it holds",
        [f"Warning: {warning}." for warning in summary.warnings] if incident else [],
        facts=summary.tables
        | summary.in_words
        | {"track": str(coverage)}
        | ({"road": road} if road else {}),
    )
    if incident:
        write_report(path, f"Incident: {recording.name}", [*drive, holds], incident.explanation)
        return
    recipe = load_recipe(recipe_name)
    with ExitStack() as held:
        dataset = None
        try:
            sources = DataSource(with_speed(without_suspect(recording)))
            dataset = held.enter_context(closing(Dataset([sources], recipe)))
        except UserError as error:
            warn([str(error)])
        sections = [
            holds,
            *drive,
            *data_sections([recording], recipe, dataset, [*summary.warnings, *summary.advice]),
        ]
    if road:
        text = [f"{str(road).capitalize()}.", *map(str, coverage.interventions + road.near_edge)]
        sections.insert(1, Section("Near the edge", text[:_LINES_SHOWN]))
    write_report(path, f"Recording: {recording.name}", sections, _verdict(summary, coverage))


def _verdict(summary: Summary, coverage: Coverage) -> str:
    amount = f"{summary.rows:,} rows and {summary.seconds:.0f} s of driving"
    if coverage.recording.has_speed:
        amount += f", over {summary.km:.2f} km"
    if coverage.track:
        amount += f" of {coverage}"
    unusable = summary.missing_center_images + summary.damaged_center_images
    if unusable > _UNFIT_FROM_SHARE * summary.rows:
        lack = f"{unusable:,} centre images are missing or damaged"
        return f"{amount}. It is not fit to train on: {lack}."
    return f"{amount}. {summary.advice[0] if summary.advice else 'It is fit to train on.'}"
