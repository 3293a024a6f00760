"""How sure a lap's verdict is. Each doubtful place is driven again, and then the lap is graded.

Our drawing is not the simulator's, and one lap is one throw of the dice. So a place counts against
a model only if the car is lost there every time: from other starts, in other scenery, and with
room for a wheel to cross the edge and come back.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

from clonedrive_core.proving_ground.simulation.circuit import Place
from clonedrive_core.proving_ground.simulation.episode import Episode, LapStep
from clonedrive_core.proving_ground.simulation.policy import Policy
from clonedrive_core.proving_ground.simulation.scenario import Scenario
from clonedrive_core.proving_ground.track.course import COURSES

Grade = Literal["laps", "borderline", "fails"]
GRADES: tuple[Grade, ...] = ("laps", "borderline", "fails")
"""The best first."""

NEAR_MISS_M = 0.5  # Our drawing can be this far out.
LOST_PAST_M = 0.9  # With a wheel this far over the edge, half of the car is off the road.
# Models that lap the real jungle are still lost at up to two hairpins of our drawing. The real road
# has posts and banks there, which push a car back.
FAILS_FROM_PLACES = 3
# Beside the lake's road lie a ledge, sand and water, so a car that leaves it seldom comes back.
# There, one place that is lost every time fails a lap, and so does a second departure.
_UNFORGIVING_TRACKS = ("lake",)
FORGIVEN_BRUSHES = 1  # The simulator has a kerb or a verge there, which a wheel may touch.
_HOPELESS_FROM_DEPARTURES = 20  # No second look could save such a lap.
_MOST_PLACES = 10  # This bounds the time. A lap with more has nearly always failed by then.
_MOST_NEAR_MISSES = 2
_RUN_UP_M = 30.0  # Long enough for a model to settle on its own line.
_RUN_OUT_M = 15.0  # Long enough to see whether it comes back.
_LONGEST_TIMES_USUAL = 3  # A car that takes longer over a place is stuck there.


class _Start(NamedTuple):
    layout: int
    right_m: float


# Nothing of ours trains on these sceneries.
_OTHER_STARTS = (_Start(layout=98, right_m=0.5), _Start(layout=99, right_m=-0.5))


class Retest(NamedTuple):
    """A place where the car left the road, or nearly did, and how it fared there again."""

    place: Place
    tries: int
    times_lost: int

    @property
    def is_certain(self) -> bool:
        return self.times_lost == self.tries

    def __str__(self) -> str:
        if self.is_certain:
            return f"{self.place}: lost in all {self.tries} further tries"
        if self.times_lost:
            return f"{self.place}: lost in {self.times_lost} of {self.tries} further tries"
        return f"{self.place}: only brushed the edge, and got through {self.tries} further tries"

    def as_json(self) -> dict[str, Any]:
        return self.place._asdict() | {"tries": self.tries, "times_lost": self.times_lost}


def grade_of(
    departures: Sequence[Place], is_complete: bool, retests: Sequence[Retest], track: str = ""
) -> Grade:
    """Grade a lap. With no `track`, by the limits of a forgiving one."""
    if _has_clearly_failed(departures, is_complete):
        return "fails"
    places_lost = sum(retest.is_certain for retest in retests)
    if places_lost >= FAILS_FROM_PLACES:
        return "fails"
    if track in _UNFORGIVING_TRACKS and (places_lost or len(departures) > FORGIVEN_BRUSHES):
        return "fails"
    forgiven = _forgiven_losses(has_departed=bool(departures))
    is_ever_lost = any(retest.times_lost > forgiven for retest in retests)
    return "borderline" if is_ever_lost or len(departures) > FORGIVEN_BRUSHES else "laps"


def retest_places(
    name: str,
    policy: Policy,
    scenario: Scenario,
    steps: Sequence[LapStep],
    departures: Sequence[Place],
    is_complete: bool,
) -> list[Retest]:
    """Drive the lap's doubtful places again, until it would fail on any track."""
    if _has_clearly_failed(departures, is_complete):
        return []
    retests: list[Retest] = []
    for place in _places_to_retest(steps, departures):
        retests.append(_retest(name, policy, scenario, place, has_departed=bool(departures)))
        if grade_of(departures, is_complete, retests) == "fails":
            break
    return retests


def drive_stretch(
    name: str,
    policy: Policy,
    scenario: Scenario,
    start_m: float,
    end_m: float,
    right_m: float = 0.0,
) -> bool:
    """Drive a stretch from a flying start. True if the car gets to the end without being lost."""
    episode = Episode(name, policy, scenario)
    circuit = episode.circuit
    circuit.run_off_m = LOST_PAST_M
    circuit.join_at(start_m, right_m, scenario.speed_mph)
    longest_s = _LONGEST_TIMES_USUAL * (end_m - start_m) / scenario.speed_m_per_s

    def is_over() -> bool:
        is_stuck = circuit.car.time_s > longest_s
        return is_stuck or bool(circuit.departed) or circuit.travelled_m >= end_m

    for _ in episode.drive(is_over):
        pass
    return circuit.travelled_m >= end_m and not circuit.departed


def _has_clearly_failed(departures: Sequence[Place], is_complete: bool) -> bool:
    return not is_complete or len(departures) >= _HOPELESS_FROM_DEPARTURES


def _places_to_retest(steps: Sequence[LapStep], departures: Sequence[Place]) -> list[Place]:
    if departures:
        return list(places_apart(departures))[:_MOST_PLACES]
    near = [step.place for step in steps if step.place.room_m < NEAR_MISS_M]
    return list(places_apart(sorted(near, key=lambda place: place.room_m)))[:_MOST_NEAR_MISSES]


def places_apart(places: Sequence[Place]) -> Iterator[Place]:
    """Yield the places, without those that the drive through an earlier one covers."""
    taken: list[Place] = []
    for place in places:
        if all(abs(place.metres - other.metres) > _RUN_UP_M for other in taken):
            taken.append(place)
            yield place


def _retest(
    name: str, policy: Policy, scenario: Scenario, place: Place, has_departed: bool
) -> Retest:
    """Drive a place again, until no further try could change what it counts for."""
    starts = [_Start(scenario.layout, right_m=0.0), *_OTHER_STARTS]
    forgiven = _forgiven_losses(has_departed)
    tries = 0
    times_lost = 0
    for start in starts:
        tries += 1
        times_lost += _is_lost(name, policy, scenario, place, start)
        is_surely_forgiven = times_lost + len(starts) - tries <= forgiven
        is_surely_mixed = forgiven < times_lost < tries
        if is_surely_forgiven or is_surely_mixed:
            break
    return Retest(place, tries, times_lost)


def _forgiven_losses(has_departed: bool) -> int:
    """A departure is itself one failed try at its place, so nothing more is forgiven there."""
    return 0 if has_departed else 1


def _is_lost(name: str, policy: Policy, scenario: Scenario, place: Place, start: _Start) -> bool:
    if scenario.track in COURSES:  # On the other tracks, another layout is another road.
        scenario = replace(scenario, layout=start.layout)
    start_m = place.metres - _RUN_UP_M
    return not drive_stretch(
        name, policy, scenario, start_m, end_m=place.metres + _RUN_OUT_M, right_m=start.right_m
    )
