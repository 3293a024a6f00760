"""Grading models, or a whole class, from their paths to the report and the table of grades."""

import itertools
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from clonedrive.api.evaluation.grading import (
    GradedModel,
    GradingSettings,
    grade_model,
    grade_script,
    recheck_output,
)
from clonedrive.api.evaluation.in_parallel import grade_all
from clonedrive.api.evaluation.submissions import (
    Submission,
    distinct_stems,
    flags_file_of,
    is_class,
    submissions_in,
)
from clonedrive.api.evaluation.summary import ReportInParts, report_title, table_of
from clonedrive.api.inputs.keywords import check_keywords
from clonedrive.api.inputs.paths import PathLike, as_path, model_path
from clonedrive.api.models import flags_for_each
from clonedrive.import_flags import read_import_flags
from clonedrive.output import warn
from clonedrive_core.car.vehicle import USUAL_LAG_S
from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.plumbing.files import (
    check_output,
    remove_partial_files,
    safe_output_path,
    write_atomically,
)
from clonedrive_core.proving_ground.report.page import Table, is_our_report
from clonedrive_core.proving_ground.simulation.scenario import USUAL_SPEED_MPH, Scenario
from clonedrive_core.proving_ground.track.course import COURSES
from clonedrive_core.proving_ground.track.layout import Kind

_LONGEST_SUBJECT = 200


class _Subject(NamedTuple):
    """What a report is about."""

    stem: str
    as_typed: str


class Outputs(NamedTuple):
    report: Path | None = None
    """None is NAME.laps.html."""
    video: Path | None = None
    csv: Path | None = None
    on_graded: Callable[[GradedModel], None] = lambda _: None
    """Called with each model as soon as it has its grades."""


class Marks(NamedTuple):
    models: list[GradedModel]
    table: Table
    report: Path | None

    @property
    def films(self) -> list[str]:
        return [film for model in self.models for film in model.films]

    def as_json(self) -> dict[str, Any]:
        """The first model's keys stand at the top, however many there are."""
        models = [model.as_json() for model in self.models]
        files = {"report": str(self.report) if self.report else None, "videos": self.films}
        return models[0] | files | {"models": models}


def grade(
    models: PathLike | Sequence[PathLike],
    track: Kind | None = None,
    *,
    speed_mph: float | None = None,
    delay_s: float | None = None,
    reverse: bool = False,
    shadows: bool = False,
    diagnose: bool = True,
    report: PathLike | None = None,
    csv: PathLike | None = None,
    force: bool = False,
    **import_flags: Any,
) -> dict[str, Any]:
    """Grade models' files, or a folder or archive of a class's. Returns `evaluate --json`'s object.

    A model that cannot be read has an `error`, and no `grade`.
    """
    check_keywords(import_flags, grade)
    paths = [models] if isinstance(models, str | os.PathLike) else models
    if not paths:
        raise UserError("name a model, or a folder of them")
    settings = GradingSettings(
        scenarios_of(track, speed_mph, delay_s, reverse, shadows),
        diagnoses=diagnose,
        force=force,
        takes_scripts_speed=speed_mph is None,
    )
    outputs = Outputs(as_path(report) if report else None, csv=as_path(csv) if csv else None)
    return mark(list(map(as_path, paths)), import_flags, settings, outputs, is_batch=True).as_json()


def scenarios_of(
    track: Kind | None,
    speed_mph: float | None,
    delay_s: float | None,
    reverse: bool,
    shadows: bool,
    lag_compensation: bool = True,
) -> list[Scenario]:
    return [
        Scenario(
            kind,
            speed_mph=speed_mph or USUAL_SPEED_MPH,
            delay_s=USUAL_LAG_S if delay_s is None else delay_s,
            reverse=reverse,
            shadows=shadows,
            lag_compensation=lag_compensation,
        )
        for kind in ([track] if track else COURSES)
    ]


def mark(
    paths: list[Path],
    import_flags: dict[str, Any],
    settings: GradingSettings,
    outputs: Outputs,
    is_batch: bool = False,
) -> Marks:
    """Grade models, and write the results.

    In a batch, a broken model is a row of the table, and no error.
    """
    if missing := next((path for path in paths if not model_path(path).exists()), None):
        raise UserError(f"cannot read {missing}: there is no such file or folder")
    has_a_class = any(map(is_class, paths))
    name = paths[0].resolve().name if paths[0].is_dir() else paths[0].stem
    name += f"-and-{len(paths) - 1}-more" if len(paths) > 1 else ""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        kept = safe_output_path(Path(f"{name}.unpacked"))
        submissions = _submissions(paths, import_flags, Path(scratch), kept)
        all_settings = _with_films(settings, len(submissions), outputs)
        graded: Iterable[GradedModel]
        if is_batch or has_a_class:
            graded = grade_all(submissions, all_settings)
        elif len(submissions) > 1:
            graded = _unless_all_broken(grade_all(submissions, all_settings))
        else:
            graded = [grade_model(submissions[0], all_settings[0])]
        subject = _Subject(name, ", ".join(map(str, paths)))
        return _report(
            graded, subject, settings, outputs, is_batch or has_a_class or len(paths) > 1
        )


def _unless_all_broken(coming: Iterator[GradedModel]) -> Iterator[GradedModel]:
    broken: list[GradedModel] = []
    for model in coming:
        if not model.fault:
            return itertools.chain(broken, [model], coming)
        broken.append(model)
    raise UserError("; ".join(graded.fault for graded in broken))


def mark_script(address: str, settings: GradingSettings, outputs: Outputs) -> Marks:
    (settings,) = _with_films(settings, 1, outputs)
    return _report(
        [grade_script(address, settings)],
        _Subject("script", address),
        settings,
        outputs,
        is_batch=False,
    )


def _submissions(
    paths: list[Path], import_flags: dict[str, Any], scratch: Path, kept: Path
) -> list[Submission]:
    found: list[Submission] = []
    for path in paths:
        if not is_class(path):
            found.append(Submission(path, str(path)))
        elif len(paths) == 1:
            found += submissions_in(path, scratch)
        else:
            found += [
                submission._replace(name=str(path / submission.name))
                for submission in submissions_in(path, scratch)
            ]
    stems = distinct_stems([submission.name for submission in found])
    all_flags = flags_for_each([submission.path for submission in found], import_flags)
    completed = []
    for submission, stem, flags in zip(found, stems, all_flags, strict=True):
        kept_at = kept / stem if submission.path.is_relative_to(scratch) else None
        first, *others = (
            _with_flags(each._replace(file_stem=stem, kept_at=kept_at), flags)
            for each in (submission, *submission.alternatives)
        )
        completed.append(first._replace(alternatives=others))
    return completed


def _with_flags(submission: Submission, for_all: Mapping[str, Any]) -> Submission:
    """A file of its own takes the place of the flags that were typed."""
    file = None if submission.fault else flags_file_of(submission.path)
    try:
        return submission._replace(import_flags=read_import_flags(file) if file else for_all)
    except UserError as error:
        return submission._replace(fault=one_line(error))


def _with_films(
    settings: GradingSettings, submissions: int, outputs: Outputs
) -> list[GradingSettings]:
    """One for each submission. Every output is checked now, before any lap."""
    video = outputs.video
    all_settings = []
    for at in range(submissions):
        films = []
        for number, scenario in enumerate(settings.scenarios, at * len(settings.scenarios) + 1):
            if video and submissions * len(settings.scenarios) > 1:
                films.append(video.with_stem(f"{video.stem}-{number}-{scenario.track}"))
            elif video:
                films.append(video)
        all_settings.append(replace(settings, films=films))
    all_films = [film for adapted in all_settings for film in adapted.films]
    for output in filter(None, (outputs.report, outputs.csv, *all_films)):
        check_output(output, settings.force)
    return all_settings


def _report(
    coming: Iterable[GradedModel],
    subject: _Subject,
    settings: GradingSettings,
    outputs: Outputs,
    is_batch: bool,
) -> Marks:
    graded = []
    with closing(ReportInParts()) as parts:
        for model in coming:
            graded.append(model)
            parts.take_from(model)
            if is_batch:  # A single import has told its own.
                warn(f"{model.name}: {warning}" for warning in model.warnings)
            outputs.on_graded(model)
        report = _write_report(parts, subject, graded, settings, outputs.report)
    table = table_of(graded, settings)
    if outputs.csv:  # With the mark that tells Excel that it is UTF-8.
        content = table.as_csv().encode("utf-8-sig", errors="replace")
        write_atomically(recheck_output(outputs.csv, settings.force), content)
    return Marks(graded, table, report)


def _write_report(
    parts: ReportInParts,
    subject: _Subject,
    graded: Sequence[GradedModel],
    settings: GradingSettings,
    named: Path | None,
) -> Path | None:
    title = report_title(one_line(subject.as_typed, _LONGEST_SUBJECT))
    if named:
        path = recheck_output(named, settings.force)
    else:
        # Many files are called model.onnx, and each keeps its own report.
        path = safe_output_path(
            Path(f"{subject.stem}.laps.html"), partial(is_our_report, title=title)
        )
        remove_partial_files(path.parent)
    try:
        parts.write(path, title, graded, settings)
    except OSError as error:  # The verdict stands, as in a folder that cannot be written to.
        warn([f"cannot write {path}: {error.strerror}"])
        return None
    return path
