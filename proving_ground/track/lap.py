"""One lap by a model, in this process: what it saw, where it went, and the verdict in words."""

from bisect import bisect_left
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from rich.console import Console

from plumbing.moved import moved
from plumbing.progress import progress_bar
from proving_ground.replay import Driver
from proving_ground.track.circuit import Place
from proving_ground.track.grading import NEAR_MISS_M, Doubt, Grade, grade_of, look_again
from proving_ground.track.layout import Layout
from proving_ground.track.pilot import Pilot, as_pilot
from proving_ground.track.stint import Glimpse, Stint
from proving_ground.track.trial import Trial

# A car that leaves the road this often in so short a way is given up.
_HOPELESS_DEPARTURES = 20
_HOPELESS_WITHIN_M = 200.0
_LONGEST_TIMES_USUAL = 2  # So is one whose lap takes this much longer than it should.
_PLACES_NAMED = 4

_TRIAL = "proving_ground.track.trial"
__getattr__ = moved(USUAL_SPEED_MPH=_TRIAL, SLOWEST_MPH=_TRIAL, FASTEST_MPH=_TRIAL)


@dataclass(frozen=True, repr=False)
class LapResult:
    model: str
    trial: Trial
    departures: list[Place]
    is_complete: bool
    glimpses: list[Glimpse]
    layout: Layout = field(compare=False)
    doubts: list[Doubt] = field(default_factory=list)
    """The places that were driven again, to grade the lap."""

    @property
    def laps(self) -> bool:
        """Whether it got round without leaving the road."""
        return self.is_complete and not self.departures

    @property
    def grade(self) -> Grade:
        """What to expect of the real simulator: `laps`, `borderline` or `fails`."""
        return grade_of(self.departures, self.is_complete, self.doubts)

    @property
    def places_to_watch(self) -> list[Place]:
        """The worst first."""
        doubts = [doubt for doubt in self.doubts if self.departures or doubt.times_lost]
        return [doubt.place for doubt in sorted(doubts, key=lambda doubt: -doubt.times_lost)]

    @property
    def grade_in_words(self) -> str:
        if self.grade == "laps":
            return "Grade: laps. Expect it to get round the real track"
        if self.grade == "fails":
            return "Grade: fails. Expect it to leave the real track"
        places = "; ".join(map(str, self.places_to_watch[:_PLACES_NAMED]))
        return f"Grade: borderline. It may well get round the real track. Watch it {places}"

    @property
    def closest(self) -> Place:
        """To the edge."""
        places = (*self.departures, *(one.place for one in self.glimpses))
        return min(places, key=lambda place: place.room_m)

    @property
    def is_near_miss(self) -> bool:
        return self.laps and self.closest.room_m < NEAR_MISS_M

    @property
    def offset_mean_m(self) -> float:
        return sum(abs(one.offset_m) for one in self.glimpses) / len(self.glimpses)

    @property
    def verdict(self) -> str:
        """What happened in this one lap."""
        closest = self.closest
        count = len(self.departures)
        if not self.is_complete:
            return (
                f"Never gets round {self.trial}: given up {self.glimpses[-1].place.metres:.0f} m"
                f" in, after it had left the road {count} times"
            )
        if self.is_near_miss:
            return (
                f"Laps {self.trial}, but only just: a wheel comes within {closest.room_m:.2f} m of"
                f" the edge {closest}"
            )
        if self.laps:
            return f"Laps {self.trial}, with {closest.room_m:.1f} m to spare at the closest"
        times = "Once" if count == 1 else f"{count} times"
        return f"Leaves the road {self.departures[0]}. {times} in a lap of {self.trial}"

    def seen_at(self, seconds: float) -> Glimpse:
        """The last frame before then."""
        after = bisect_left(self.glimpses, seconds, key=lambda one: one.place.seconds)
        return self.glimpses[max(after - 1, 0)]

    def as_json(self) -> dict[str, Any]:
        return {
            "model": self.model,
            "verdict": self.verdict,
            "departures": len(self.departures),
            "grade": self.grade,
            "grade_in_words": self.grade_in_words,
            "doubts": [doubt.as_json() for doubt in self.doubts],
            "laps": self.laps,
            "is_near_miss": self.is_near_miss,
            "is_complete": self.is_complete,
            **asdict(self.trial),
            "km": self.glimpses[-1].place.metres / 1000,
            "seconds": self.glimpses[-1].place.seconds,
            "offset_mean_m": self.offset_mean_m,
            "closest": self.closest._asdict(),
            "departed_at": [place._asdict() for place in self.departures],
        }

    def __repr__(self) -> str:
        return f"{self.model}: {self.verdict}. {self.grade_in_words}."

    def draw_map(self) -> bytes:
        """As a PNG."""
        from proving_ground.track.lap_map import draw_map  # Late: matplotlib is slow to load.

        places = [one.place for one in self.glimpses]
        return draw_map(str(self.trial).capitalize(), self.layout, places, self.departures)

    _repr_png_ = draw_map  # A notebook shows this.


def drive_lap(
    model: str, driver: Driver | Pilot, trial: Trial, console: Console | None = None
) -> LapResult:
    """One lap, and then its doubtful places again."""
    pilot = as_pilot(driver)
    lap = drive_once(model, pilot, trial, console)
    doubts = look_again(model, pilot, trial, lap.glimpses, lap.departures, lap.is_complete)
    return replace(lap, doubts=doubts)


def drive_once(
    model: str, driver: Driver | Pilot, trial: Trial, console: Console | None = None
) -> LapResult:
    """With no second look, for when only the frames or the departures are wanted."""
    stint = Stint(model, as_pilot(driver), trial)
    circuit = stint.circuit
    length_m = circuit.layout.length_m
    longest_s = _LONGEST_TIMES_USUAL * length_m / trial.speed_m_per_s

    def is_over() -> bool:
        is_stuck = circuit.car.time_s > longest_s
        return bool(circuit.laps) or is_stuck or _is_hopeless(circuit.departed)

    glimpses = []
    bar = progress_bar(console)
    task = bar.add_task(f"driving {trial}", total=length_m)
    with bar:
        for glimpse in stint.drive(is_over):
            glimpses.append(glimpse)
            bar.update(task, completed=circuit.travelled_m)
    return LapResult(model, trial, circuit.departed, bool(circuit.laps), glimpses, circuit.layout)


def _is_hopeless(departed: list[Place]) -> bool:
    recent_m = [place.metres for place in departed[-_HOPELESS_DEPARTURES:]]
    return len(recent_m) == _HOPELESS_DEPARTURES and recent_m[-1] - recent_m[0] < _HOPELESS_WITHIN_M
