"""Whether one model is better than another: by laps, and by replay of held-out rows."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

from rich.console import Console

from clonedrive_core.plumbing.wording import counted
from clonedrive_core.proving_ground.laps.grading import GRADES, Grade
from clonedrive_core.proving_ground.laps.lap import LapResult, drive_lap
from clonedrive_core.proving_ground.laps.lap_report import lap_sections
from clonedrive_core.proving_ground.offline.replay import Driver, Scores, replay, score
from clonedrive_core.proving_ground.report.page import Section, Table
from clonedrive_core.proving_ground.simulation.scenario import Scenario
from clonedrive_trainer.data.dataset import DataSource
from clonedrive_trainer.recipe import Recipe
from clonedrive_trainer.results import OUTCOMES_IN_WORDS, Outcome, VerdictFacts

_NOISE_DEVIATIONS = 1.5  # A larger difference comes by chance about once in fifteen.
_LEAST_LAP_SHARE = 0.05  # Or a lap that ended at once would count without bound.
_CLEAR_ROOM_M = 0.25  # A smaller gain is noise.
_LOST_ROOM_M = 0.75  # Larger, as a clean lap should not lightly be called worse.
_CLEAR_ERROR_RATIO = 0.8  # The most that the new error may be, of the old.


class Verdict(NamedTuple):
    """The verdict on a model that has just been trained, for its report and for the caller."""

    headline: str
    sections: list[Section]
    facts: VerdictFacts
    is_worse: bool = False
    grade: Grade | None = None

    @property
    def tracks(self) -> list[str]:
        laps = self.facts.get("laps", [])
        return list(dict.fromkeys(lap.get("new", lap)["track"] for lap in laps))


@dataclass(frozen=True)
class Scorecard:
    laps: list[LapResult]
    held_out: list[tuple[DataSource, Scores]]
    """Replay of each recording's rows that training passes over."""
    incidents: dict[str, int] = field(default_factory=lambda: {"passed": 0, "failed": 0})
    """Of those that were not learned from."""

    @property
    def departures(self) -> int:
        """A count to compare by: a lap that was given up counts as if it had gone on so."""
        total = 0.0
        for lap in self.laps:
            share = lap.steps[-1].place.metres / lap.layout.length_m
            total += len(lap.departures) / min(max(share, _LEAST_LAP_SHARE), 1.0)
        return round(total)

    @property
    def counted_departures(self) -> int:
        return sum(len(lap.departures) for lap in self.laps)

    @property
    def departures_in_words(self) -> str:
        words = counted(self.counted_departures, "departure")
        if given_up := [lap for lap in self.laps if not lap.is_complete]:
            distances = " and ".join(f"{lap.steps[-1].place.metres:.0f} m" for lap in given_up)
            words += f" (given up after {distances})"
        return words

    @property
    def grade(self) -> Grade:
        """The grade of its worst lap."""
        return max((lap.grade for lap in self.laps), key=GRADES.index)

    @property
    def places_lost(self) -> int:
        """The number of places where it was lost in every retest."""
        return sum(retest.is_certain for lap in self.laps for retest in lap.retests)

    @property
    def room_m(self) -> float:
        return max(min(lap.closest.room_m for lap in self.laps), 0.0)

    @property
    def replay_departures(self) -> int:
        return sum(scores.departures for _, scores in self.held_out)

    @property
    def takeover_error(self) -> float:
        return sum(scores.mse for source, scores in self.held_out if source.recording.corrections)


def score_model(
    name: str,
    driver: Driver,
    scenarios: Sequence[Scenario],
    sources: Sequence[DataSource],
    recipe: Recipe,
    console: Console | None,
) -> Scorecard:
    return Scorecard(
        [drive_lap(name, driver, scenario, console) for scenario in scenarios],
        replay_held_out(driver, sources, recipe),
    )


def replay_held_out(
    driver: Driver, sources: Sequence[DataSource], recipe: Recipe
) -> list[tuple[DataSource, Scores]]:
    """Replay the rows that both the old model's training and this one hold out."""
    held_out = [(source, _held_out_by_both(source, recipe)) for source in sources]
    return [
        (source, score([replay(driver, source.recording, rows)]))
        for source, rows in held_out
        if rows
    ]


def _held_out_by_both(source: DataSource, recipe: Recipe) -> list[range]:
    stretches = source.split(recipe).validation
    before = source.split_before
    return [rows for rows in stretches if not (before and before.training[rows].any())]


def is_clearly_more(count: int, other: int) -> bool:
    """Departures come by chance, so two counts differ by about the root of their sum."""
    return count - other > _NOISE_DEVIATIONS * math.sqrt(count + other)


def compare(old: Scorecard, new: Scorecard, old_name: str = "the old one") -> tuple[Outcome, str]:
    """Return the outcome and its reason. Laps come first, as sloppy steering can be copied well."""
    laps = (
        f"its grade is '{new.grade}', with {new.departures_in_words}, where"
        f" {old_name}'s was '{old.grade}', with {old.departures_in_words}"
    )
    if _laps_clearly_worse(new, than=old):
        return "worse", laps
    if is_clearly_more(new.replay_departures, old.replay_departures):
        return "worse", (
            f"it departs {new.replay_departures} times in replay,"
            f" where {old_name} did {old.replay_departures}"
        )
    if is_clearly_more(new.incidents["failed"], old.incidents["failed"]):
        return "worse", (
            f"it fails {new.incidents['failed']} incidents, where {old_name} did"
            f" {old.incidents['failed']}"
        )
    if _laps_clearly_worse(old, than=new):
        return "better", laps
    if new.departures and old.departures:
        return "same", laps
    return _compare_room(old, new, old_name)


def _laps_clearly_worse(scorecard: Scorecard, than: Scorecard) -> bool:
    """One grade lower counts only with a place that was lost every time, which is no chance."""
    if is_clearly_more(scorecard.departures, than.departures):
        return True
    if (scorecard.grade, than.grade) == ("fails", "laps"):
        return True
    grades_lower = GRADES.index(scorecard.grade) - GRADES.index(than.grade)
    return grades_lower > 0 and than.places_lost == 0 and scorecard.places_lost > 0


def _compare_room(old: Scorecard, new: Scorecard, old_name: str) -> tuple[Outcome, str]:
    """A lap with a departure has none."""
    room = (
        f"it has {new.room_m:.1f} m to spare at the closest, where {old_name} had {old.room_m:.1f}"
    )
    if new.room_m < old.room_m - _LOST_ROOM_M:
        return "worse", room
    if new.room_m > old.room_m + _CLEAR_ROOM_M:
        return "better", room
    copies_better = new.takeover_error < _CLEAR_ERROR_RATIO * old.takeover_error
    if copies_better and not new.departures and new.room_m > old.room_m - _CLEAR_ROOM_M:
        return (
            "better",
            "it laps as well, and steers more like the corrections on held-out rows",
        )
    return "same", room


def as_facts(old: Scorecard, new: Scorecard) -> VerdictFacts:
    outcome, reason = compare(old, new)
    laps = zip(old.laps, new.laps, strict=True)
    comparison = [
        {
            "name": source.recording.name,
            "frames_by_person": len(source.recording.by_person - source.recording.left_out),
            "frames_by_safety_driver": len(
                source.recording.by_safety_driver - source.recording.left_out
            ),
            "old": asdict(before),
            "new": asdict(after),
        }
        for (source, before), (_, after) in zip(old.held_out, new.held_out, strict=True)
    ]
    return {
        "outcome": outcome,
        "reason": reason,
        "old_model": old.laps[0].model,
        "laps": [{"old": before.as_json(), "new": after.as_json()} for before, after in laps],
        "comparison": comparison,
        "incidents": {"old": old.incidents, "new": new.incidents},
    }


def verdict_of_laps(laps: Sequence[LapResult]) -> Verdict:
    return Verdict(
        headline=" ".join(lap.in_words for lap in laps),
        sections=[section for lap in laps for section in lap_sections(lap)],
        facts={"laps": [lap.as_json() for lap in laps]},
        grade=Scorecard(list(laps), []).grade if laps else None,
    )


def verdict_against(old: Scorecard, new: Scorecard) -> Verdict:
    outcome, reason = compare(old, new)
    rows = [
        (
            str(after.scenario),
            before.grade,
            len(before.departures),
            after.grade,
            len(after.departures),
        )
        for before, after in zip(old.laps, new.laps, strict=True)
    ]
    table = Table(("lap", "old grade", "old departures", "new grade", "new departures"), rows)
    return Verdict(
        headline=f"{OUTCOMES_IN_WORDS[outcome]}: {reason}.",
        sections=[Section("Before and after", table=table), *verdict_of_laps(new.laps).sections],
        facts=as_facts(old, new),
        is_worse=outcome == "worse",
        grade=new.grade,
    )
