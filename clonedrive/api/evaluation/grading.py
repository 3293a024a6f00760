"""Grading one model: its laps, and the files that they make."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import onnx
from rich.console import Console

from clonedrive.api.evaluation.candidates import Candidate, candidate_of
from clonedrive.api.evaluation.submissions import Submission
from clonedrive.output import error_console, warn
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import safe_output_path, write_atomically
from clonedrive_core.plumbing.network import split_address
from clonedrive_core.proving_ground.diagnosis.experiments import diagnose as causes_of
from clonedrive_core.proving_ground.diagnosis.interventions import Subject
from clonedrive_core.proving_ground.laps.grading import GRADES
from clonedrive_core.proving_ground.laps.lap import LapResult, drive_lap, top_speed_mph
from clonedrive_core.proving_ground.laps.lap_report import (
    DEPARTURES_SHOWN,
    lap_sections,
    write_film,
)
from clonedrive_core.proving_ground.report.page import (
    Section,
    as_html,
)
from clonedrive_core.proving_ground.simulation.policy import Policy
from clonedrive_core.proving_ground.simulation.scenario import Scenario
from clonedrive_core.proving_ground.simulation.script_policy import ScriptPolicy
from clonedrive_core.recording.frames import Image

_DEPARTURES_LISTED = 8
GUESS = "the grade rests on a guess"


@dataclass(frozen=True)
class GradingSettings:
    """What to do with each submission."""

    scenarios: Sequence[Scenario]
    diagnoses: bool = True
    finds_top_speed: bool = False
    frames: Path | None = None
    force: bool = False
    films: Sequence[Path] = ()
    """One for each scenario."""
    departures_shown: int = DEPARTURES_SHOWN
    reports: bool = True
    takes_scripts_speed: bool = False
    """Whether a model's own script sets the speed, where it aims for one."""


@dataclass
class GradedModel:
    """All that is kept of a submission. Its frames are let go, so that a class costs no memory."""

    name: str
    fault: str = ""
    tracks: list[dict[str, Any]] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)
    """To print."""
    films: list[str] = field(default_factory=list)
    html: str = ""
    warnings: list[str] = field(default_factory=list)
    speed_mph: float | None = None
    speed_from: str = ""
    """The script's name, if it set the speed."""
    preprocessing: str = ""
    """Where it came from, in words."""
    is_a_guess: bool = False

    @property
    def grade(self) -> str | None:
        """The grade of its worst track. None if it is broken."""
        return (
            None if self.fault else max((track["grade"] for track in self.tracks), key=GRADES.index)
        )

    def as_json(self) -> dict[str, Any]:
        def gathered(key: str) -> list[dict[str, Any]]:
            return [
                item | {"track": track["track"]} for track in self.tracks for item in track[key]
            ]

        together = {
            "model": self.name,
            "error": self.fault or None,
            "grade": self.grade,
            "verdict": self.fault or ". ".join(track["verdict"] for track in self.tracks),
            "departures": None if self.fault else sum(track["departures"] for track in self.tracks),
            "laps": not self.fault and all(track["laps"] for track in self.tracks),
            "departed_at": gathered("departed_at"),
            "causes": gathered("causes"),
            "tracks": self.tracks,
            "warnings": self.warnings,
            "speed_mph": self.speed_mph,
            "speed_from": self.speed_from or None,
            "preprocessing": self.preprocessing or None,
            "rests_on_a_guess": self.is_a_guess,
        }
        return self.tracks[0] | together if len(self.tracks) == 1 else together


def grade_model(submission: Submission, settings: GradingSettings) -> GradedModel:
    """Grade one submission in this process. What is wrong with the model is raised."""
    return grade_submission(loaded_candidate(submission), submission, settings, error_console())


def grade_script(address: str, settings: GradingSettings) -> GradedModel:
    def never_asked(_: Image) -> float:
        raise AssertionError

    with closing(ScriptPolicy(*split_address(address))) as policy:
        candidate = Candidate(f"the script at {policy.address}", never_asked)
        graded = GradedModel(candidate.name)
        for number in range(len(settings.scenarios)):
            add_lap(graded, candidate, settings, number, "script", error_console(), policy)
        return graded


def loaded_candidate(submission: Submission) -> Candidate:
    if submission.fault:
        raise UserError(submission.fault)
    project = {"project": submission.project} if submission.project else {}
    candidate = candidate_of(submission.path, {**submission.import_flags, **project})
    if candidate.model and submission.kept_at:
        candidate.model.name = str(submission.lasting_path)
    return candidate


def grade_submission(
    candidate: Candidate,
    submission: Submission,
    settings: GradingSettings,
    console: Console | None = None,
) -> GradedModel:
    facts = candidate.model.import_facts if candidate.model else {}
    script = Path(facts.get("script") or "").name
    source = facts.get("preprocessing_from", "")
    warnings = [*submission.warnings, *facts.get("warnings", [])]
    graded = GradedModel(
        candidate.name,
        warnings=[warning.replace(str(submission.path), submission.name) for warning in warnings],
        preprocessing={"": "inside the model", "script": script}.get(source, source),
        is_a_guess=submission.is_a_guess or facts.get("is_a_guess", False),
    )
    if settings.takes_scripts_speed and (mph := facts.get("script_speed_mph")):
        settings = replace(
            settings,
            scenarios=[replace(scenario, speed_mph=mph) for scenario in settings.scenarios],
        )
        graded.speed_from = script
        why = f"the speed of {script}"
        if throttle := facts.get("script_throttle"):
            graded.speed_from += f", whose throttle is {throttle:.2g}"
            why = f"which the throttle of {throttle:.2g} in {script} holds on the flat"
        graded.lines.append(f"It drives at {mph:g} mph, {why}; --speed sets another.")
    graded.speed_mph = settings.scenarios[0].speed_mph
    if graded.is_a_guess:
        graded.lines.append(f"{GUESS.capitalize()}: see the warnings.")
    if settings.reports and (source or warnings):
        text = [*graded.lines, *graded.warnings]
        about = {"preprocessing": graded.preprocessing, "speed": f"{graded.speed_mph:g} mph"}
        listing = "\n".join(facts.get("understood", []))
        graded.html = as_html(
            [Section(f"{candidate.name}: how it was read", text, about, listing=listing)]
        )
    for number in range(len(settings.scenarios)):
        add_lap(graded, candidate, settings, number, submission.file_stem, console)
    return graded


def add_lap(
    graded: GradedModel,
    candidate: Candidate,
    settings: GradingSettings,
    number: int = 0,
    file_stem: str = "",
    console: Console | None = None,
    policy: Policy | None = None,
) -> LapResult:
    """Drive the settings' scenario of that number, write its files, and add it to `graded`."""
    scenario = replace(settings.scenarios[number], smoothing=candidate.smoothing)
    lap = judge(candidate, scenario, settings.diagnoses, console, policy)
    facts = lap.as_json()
    graded.lines += _lines_about(lap)
    about_speed = []
    if settings.finds_top_speed:
        top_mph = top_speed_mph(candidate.name, candidate.steer, lap)
        facts["top_speed_mph"] = top_mph
        speed = f"up to {top_mph:g} mph" if top_mph else "at no speed"
        about_speed = [f"It is graded `laps` on the {scenario.track} {speed}."]
    graded.lines += about_speed
    graded.tracks.append(facts)
    if settings.reports:
        first, *rest = sections_of(lap, candidate, settings.departures_shown)
        verdict, *text = first.text
        graded.html += as_html([replace(first, text=[verdict, *about_speed, *text]), *rest])
    if settings.films:
        film = recheck_output(settings.films[number], settings.force)
        write_film(lap, film)
        graded.films.append(str(film))
    if settings.frames:
        for place in lap.departures:
            name = f"{file_stem}-{scenario.track}-{place.metres:.0f}-m.jpg"
            write_atomically(settings.frames / name, lap.seen_at(place.seconds).jpeg)
    return lap


def _lines_about(lap: LapResult) -> list[str]:
    lines = [f"{lap.verdict}."]
    if len(lap.departures) > 1:
        lines += [
            f"  to the {departure.side}, {departure}"
            for departure in lap.departures[:_DEPARTURES_LISTED]
        ]
    if (unlisted := len(lap.departures) - _DEPARTURES_LISTED) > 0:
        lines.append(f"  and {unlisted} more; --json lists them all")
    return [*lines, f"{lap.grade_in_words}.", *lap.causes_in_words]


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
    from clonedrive_trainer.graphs.input_view import view_of_network

    as_given = None
    if candidate.model:
        as_given = view_of_network(onnx.load_model_from_string(candidate.model.content))
    return lap_sections(result, as_given, most_departures)


def recheck_output(path: Path, force: bool) -> Path:
    """Return a free path for an output. A file that has appeared since the work began is kept."""
    free = path if force else safe_output_path(path)
    if free != path:
        warn([f"{path} appeared meanwhile, and is kept; writing {free}"])
    return free
