"""Graded models together: their table, their report, and one sentence on them all."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from clonedrive.api.evaluation.grading import (
    GUESS,
    GradedModel,
    GradingSettings,
)
from clonedrive_core.proving_ground.report.page import (
    Link,
    Section,
    Table,
    as_html,
    contents_of,
    write_report,
)


def table_of(graded: Sequence[GradedModel], settings: GradingSettings) -> Table:
    columns = ["grade", "departures", "cause"]
    if settings.finds_top_speed:
        columns.append("top speed")
    headings = [
        f"{scenario.track} {column}" for scenario in settings.scenarios for column in columns
    ]
    rows = []
    for model in graded:
        cells: list[object] = []
        for lap in model.tracks:
            first_cause = lap["causes"][0]["kind"] if lap["causes"] else ""
            cells += [lap["grade"], lap["departures"], first_cause]
            if settings.finds_top_speed:
                cells.append(round(lap["top_speed_mph"]) if lap["top_speed_mph"] else "none")
        if model.fault:
            cells = ["broken" if heading.endswith("grade") else "" for heading in headings]
        speed = f"{model.speed_mph:g}" if model.speed_mph else ""
        warnings = "; ".join([GUESS, *model.warnings] if model.is_a_guess else model.warnings)
        rows.append(
            (
                model.name,
                *cells,
                model.fault,
                speed,
                model.preprocessing,
                warnings,
                model.speed_from,
            )
        )
    last_headings = "reason", "mph", "preprocessing", "warnings", "speed from"
    return Table(("model", *headings, *last_headings), rows)


class ReportInParts:
    """A report that is gathered one submission at a time.

    Each submission's part waits in a scratch file.
    """

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (closed by `close`)
        self._sizes: list[int] = []
        self._contents: list[Link] = []

    def take_from(self, graded: GradedModel) -> None:
        self._contents = contents_of(graded.html)
        html = graded.html or as_html([Section(graded.name, [graded.fault])])
        part = f'<div id="{_anchor(len(self._sizes))}">{html}</div>'
        self._sizes.append(self._file.write(part.encode(errors="replace")))
        graded.html = ""

    def write(
        self, path: Path, title: str, graded: Sequence[GradedModel], settings: GradingSettings
    ) -> None:
        self._file.seek(0)
        parts = (self._file.read(size).decode() for size in self._sizes)
        if len(graded) == 1:
            write_report(path, title, [], verdict_on(graded), parts, self._contents)
            return
        anchors = [_anchor(number) for number in range(len(graded))]
        table = table_of(graded, settings)._replace(anchors=anchors)  # It is the contents too.
        write_report(path, title, [Section("Grades", table=table)], verdict_on(graded), parts)

    def close(self) -> None:
        self._file.close()


def report_title(subject: object) -> str:
    return f"Does it lap? {subject}"


def _anchor(number: int) -> str:
    return f"model-{number + 1}"


def verdict_on(graded: Sequence[GradedModel]) -> str:
    if len(graded) == 1:
        laps = (f"{lap['verdict']}. {lap['grade_in_words']}." for lap in graded[0].tracks)
        return graded[0].fault or " ".join(laps)
    grades = [model.grade for model in graded]
    return (
        f"Of {len(graded)} models, each by its worst track: {grades.count('laps')} lap,"
        f" {grades.count('borderline')} borderline, {grades.count('fails')} fail, and"
        f" {grades.count(None)} broken."
    )
