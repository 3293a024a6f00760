"""One lap by a model, in this process: what it saw, where it went, and the verdict in words."""

import math
import statistics
from bisect import bisect_left
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from rich.console import Console

from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.progress import progress_bar
from clonedrive_core.proving_ground.laps.cause import Cause
from clonedrive_core.proving_ground.laps.grading import (
    FORGIVEN_BRUSHES,
    NEAR_MISS_M,
    Grade,
    Retest,
    grade_of,
    retest_places,
)
from clonedrive_core.proving_ground.offline.replay import Driver
from clonedrive_core.proving_ground.simulation.circuit import Circuit, Place
from clonedrive_core.proving_ground.simulation.episode import Episode, LapStep
from clonedrive_core.proving_ground.simulation.policy import Policy, as_policy
from clonedrive_core.proving_ground.simulation.scenario import FASTEST_MPH, SLOWEST_MPH, Scenario
from clonedrive_core.proving_ground.track.layout import Layout

# A car that leaves the road this often in so short a way is given up.
_HOPELESS_DEPARTURES = 20
_HOPELESS_WITHIN_M = 200.0
# So is one that gets no further than this in so long.
_HEADWAY_M = 3.0
_STUCK_S = 10.0  # Far longer than any script takes to pull away.
_ROLLS_UNDRIVEN_M = 20.0  # The start is not quite level.
TOP_SPEEDS_MPH = (30.0, 25.0, 20.0, 15.0, 10.0, 5.0)
_PLACES_NAMED = 4


@dataclass(frozen=True, repr=False)
class LapResult:
    model: str
    scenario: Scenario
    departures: list[Place]
    is_complete: bool
    steps: list[LapStep]
    layout: Layout = field(compare=False)
    retests: list[Retest] = field(default_factory=list)
    """The places that were driven again, to grade the lap."""
    causes: list[Cause] = field(default_factory=list)
    """Why it is not graded `laps`, the likeliest first."""
    is_diagnosed: bool = False
    is_stuck: bool = False

    @property
    def laps(self) -> bool:
        """Whether it got round without leaving the road."""
        return self.is_complete and not self.departures

    @property
    def grade(self) -> Grade:
        """What to expect of the real simulator: `laps`, `borderline` or `fails`."""
        return grade_of(self.departures, self.is_complete, self.retests, self.scenario.track)

    @property
    def has_local_faults(self) -> bool:
        """Whether it is in trouble, but at too few places to fail on a forgiving track."""
        return grade_of(self.departures, self.is_complete, self.retests) == "borderline"

    @property
    def places_to_watch(self) -> list[Place]:
        """The worst first."""
        retests = [retest for retest in self.retests if self.departures or retest.times_lost]
        return [retest.place for retest in sorted(retests, key=lambda retest: -retest.times_lost)]

    @property
    def grade_in_words(self) -> str:
        if self.grade == "laps" and self.departures:
            return "Grade: laps. A wheel only brushed the edge there, and it got through again"
        if self.grade == "laps":
            return "Grade: laps. Expect it to get round the real track"
        if self.grade == "fails":
            return "Grade: fails. Expect it to leave the real track"
        places = "; ".join(map(str, self.places_to_watch[:_PLACES_NAMED]))
        return f"Grade: borderline. It may well get round the real track. Watch it {places}"

    @property
    def closest(self) -> Place:
        """The place that was closest to the edge."""
        places = (*self.departures, *(step.place for step in self.steps))
        return min(places, key=lambda place: place.room_m)

    @property
    def is_near_miss(self) -> bool:
        return self.laps and self.closest.room_m < NEAR_MISS_M

    @property
    def offset_mean_m(self) -> float:
        return sum(abs(step.offset_m) for step in self.steps) / len(self.steps)

    @property
    def verdict(self) -> str:
        """What happened in this one lap."""
        closest = self.closest
        count = len(self.departures)
        if self.is_stuck:
            return f"Never gets round {self.scenario}: the car is stuck {self.steps[-1].place}"
        if not self.is_complete:
            return (
                f"Never gets round {self.scenario}: given up {self.steps[-1].place.metres:.0f} m"
                f" in, after it had left the road {count} times"
            )
        if self.is_near_miss:
            return (
                f"Laps {self.scenario}, but only just: a wheel comes within {closest.room_m:.2f} m"
                f" of the edge {closest}"
            )
        if self.laps:
            return f"Laps {self.scenario}, with {closest.room_m:.1f} m to spare at the closest"
        times = "Once" if count == 1 else f"{count} times"
        return f"Leaves the road {self.departures[0]}. {times} in a lap of {self.scenario}"

    @property
    def in_words(self) -> str:
        return f"{self.verdict}. {self.grade_in_words}."

    @property
    def causes_in_words(self) -> list[str]:
        if self.is_diagnosed and self.grade != "laps" and not self.causes:
            return [
                "Why: no cure helped. Other preprocessing, gain, bias and speed were considered."
                " It may need more training."
            ]
        return [f"Why ({cause.kind}): {cause}" for cause in self.causes]

    def seen_at(self, seconds: float) -> LapStep:
        """The last frame before then."""
        after = bisect_left(self.steps, seconds, key=lambda step: step.place.seconds)
        return self.steps[max(after - 1, 0)]

    def as_json(self) -> dict[str, Any]:
        return {
            "model": self.model,
            "verdict": self.verdict,
            "departures": len(self.departures),
            "grade": self.grade,
            "grade_in_words": self.grade_in_words,
            "doubts": [retest.as_json() for retest in self.retests],
            "causes": [cause._asdict() for cause in self.causes],
            "laps": self.laps,
            "is_near_miss": self.is_near_miss,
            "is_complete": self.is_complete,
            **asdict(self.scenario),
            "km": self.steps[-1].place.metres / 1000,
            "seconds": self.steps[-1].place.seconds,
            "offset_mean_m": self.offset_mean_m,
            "closest": self.closest._asdict(),
            "departed_at": [place._asdict() for place in self.departures],
        }

    def __repr__(self) -> str:
        return "\n".join([f"{self.model}: {self.in_words}", *self.causes_in_words])

    def draw_map(self) -> bytes:
        """Draw the lap's map, as a PNG."""
        from clonedrive_core.proving_ground.laps.lap_map import (
            draw_map,  # Late: matplotlib is slow to load.
        )

        places = [step.place for step in self.steps]
        return draw_map(str(self.scenario).capitalize(), self.layout, places, self.departures)

    _repr_png_ = draw_map  # A notebook shows this.


def drive_lap(
    model: str, driver: Driver | Policy, scenario: Scenario, console: Console | None = None
) -> LapResult:
    """One lap, and then its doubtful places again."""
    policy = as_policy(driver)
    return _with_retests(drive_once(model, policy, scenario, console), policy)


def drive_once(
    model: str,
    driver: Driver | Policy,
    scenario: Scenario,
    console: Console | None = None,
    expert_offset_m: float = 0.0,
    most_departures: float = math.inf,
) -> LapResult:
    """Drive one lap with no retests, for when only the frames or the departures are wanted."""
    policy = as_policy(driver)
    episode = Episode(model, policy, scenario, expert_offset_m)
    circuit = episode.circuit
    headway = _Headway(circuit)

    def is_over() -> bool:
        has_failed = circuit.departures > most_departures or _is_hopeless(circuit.departed)
        return bool(circuit.laps) or has_failed or headway.is_stuck()

    steps = []
    bar = progress_bar(console)
    task = bar.add_task(f"driving the {scenario.track}", total=circuit.layout.length_m)
    with bar:
        for step in episode.drive(is_over):
            steps.append(step)
            bar.update(task, completed=circuit.travelled_m)
    if policy.works_the_pedals:
        if headway.is_stuck() and circuit.travelled_m < _ROLLS_UNDRIVEN_M:
            raise UserError(
                f"{model}: the car never moves forwards. After {_STUCK_S:g} s its throttle is"
                f" {circuit.car.throttle:.2f}; it must be above 0"
            )
        usual_mph = round(statistics.median(step.speed_mph for step in steps))
        scenario = replace(scenario, speed_mph=min(max(usual_mph, SLOWEST_MPH), FASTEST_MPH))
    return LapResult(
        model=model,
        scenario=scenario,
        departures=circuit.departed,
        is_complete=bool(circuit.laps),
        steps=steps,
        layout=circuit.layout,
        is_stuck=headway.is_stuck(),
    )


def top_speed_mph(model: str, driver: Driver, known: LapResult) -> float | None:
    """The highest at which it is graded `laps`. `known` is a lap that it has driven already."""
    policy = as_policy(driver)
    for speed_mph in TOP_SPEEDS_MPH:
        lap = known
        if speed_mph != known.scenario.speed_mph:
            scenario = replace(known.scenario, speed_mph=speed_mph)
            lap = drive_once(model, policy, scenario, most_departures=FORGIVEN_BRUSHES)
            lap = _with_retests(lap, policy)
        if lap.grade == "laps":
            return speed_mph
    return None


def _with_retests(lap: LapResult, policy: Policy) -> LapResult:
    retests = retest_places(
        name=lap.model,
        policy=policy,
        scenario=lap.scenario,
        steps=lap.steps,
        departures=lap.departures,
        is_complete=lap.is_complete,
    )
    return replace(lap, retests=retests)


class _Headway:
    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        self._reached_m = 0.0
        self._reached_s = 0.0

    def is_stuck(self) -> bool:
        now_s = self._circuit.car.time_s
        if self._circuit.travelled_m > self._reached_m + _HEADWAY_M:
            self._reached_m = self._circuit.travelled_m
            self._reached_s = now_s
        return now_s - self._reached_s > _STUCK_S


def _is_hopeless(departed: list[Place]) -> bool:
    recent_m = [place.metres for place in departed[-_HOPELESS_DEPARTURES:]]
    return len(recent_m) == _HOPELESS_DEPARTURES and recent_m[-1] - recent_m[0] < _HOPELESS_WITHIN_M
