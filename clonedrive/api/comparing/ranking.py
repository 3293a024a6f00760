"""One order of the compared models, and which of its steps are more than noise."""

from collections.abc import Sequence
from typing import NamedTuple

from clonedrive_core.proving_ground.laps.grading import GRADES, Grade
from clonedrive_trainer.evaluation.comparison import Scorecard, compare, is_clearly_more


class Entrant(NamedTuple):
    name: str
    scorecards: Sequence[Scorecard]
    """One for each scenery."""

    @property
    def grade(self) -> Grade:
        return max((scorecard.grade for scorecard in self.scorecards), key=GRADES.index)


class Standing(NamedTuple):
    rank: int
    """From 1."""
    worse_than: dict[str, str]
    """The models that it is clearly worse than, the best first, each with the reason."""


def standings(entrants: Sequence[Entrant]) -> list[Standing]:
    """Rank by grade, departures, a clearly worse replay, and then the room to spare."""
    fewest_in_replay = min(entrant.scorecards[0].replay_departures for entrant in entrants)

    def badness(at: int) -> tuple[float, ...]:
        scorecards = entrants[at].scorecards
        return (
            GRADES.index(entrants[at].grade),
            sum(scorecard.departures for scorecard in scorecards),
            is_clearly_more(scorecards[0].replay_departures, fewest_in_replay),
            -sum(scorecard.room_m for scorecard in scorecards),
        )

    order = sorted(range(len(entrants)), key=badness)
    worse_than: dict[int, dict[str, str]] = {at: {} for at in order}
    for place, better in enumerate(order):
        reason = ""
        for at in order[place + 1 :]:
            reason = _why_worse(entrants[at], entrants[better]) or reason
            if reason:
                worse_than[at][entrants[better].name] = reason
                reason = f"it ranks below {entrants[at].name}, which is so too"
    return [Standing(order.index(at) + 1, worse_than[at]) for at in range(len(entrants))]


def _why_worse(entrant: Entrant, other: Entrant) -> str:
    """It must fail where the other does not, or be worse in every scenery. Less is noise."""
    pairs = zip(other.scorecards, entrant.scorecards, strict=True)
    findings = [compare(theirs, ours, old_name=other.name) for theirs, ours in pairs]
    if all(outcome == "worse" for outcome, _ in findings):
        return findings[0][1]
    if entrant.grade == "fails" and other.grade != "fails":
        return f"it fails, where {other.name} is graded '{other.grade}'"
    return ""
