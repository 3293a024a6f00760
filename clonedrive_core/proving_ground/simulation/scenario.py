"""What a model is asked to drive."""

from dataclasses import dataclass
from typing import get_args

from clonedrive_core.car.vehicle import METRES_PER_SECOND_PER_MPH, USUAL_LAG_S
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.proving_ground.track.course import COURSES
from clonedrive_core.proving_ground.track.layout import Kind

USUAL_SPEED_MPH = 20.0  # Between the stock script's 9 and the car's 30.
SLOWEST_MPH = 3.0
FASTEST_MPH = 30.0
_LONGEST_DELAY_S = 2.0


@dataclass(frozen=True)
class Scenario:
    """Layout 0 has the scenery that judges, and nothing of ours trains on that."""

    track: Kind
    speed_mph: float = USUAL_SPEED_MPH
    delay_s: float = USUAL_LAG_S
    reverse: bool = False
    shadows: bool = False
    layout: int = 0
    lag_compensation: bool = True
    """As our gateway gives it. A model's own script has none."""
    smoothing: tuple[float, ...] = ()
    """A script's: the weights of the last answers in the steering, the newest first."""

    def __post_init__(self) -> None:
        if self.track not in get_args(Kind):
            raise UserError(f"no track {self.track!r}; choose from {', '.join(get_args(Kind))}")
        if not SLOWEST_MPH <= self.speed_mph <= FASTEST_MPH:
            raise UserError(f"a lap takes a speed from {SLOWEST_MPH:g} to {FASTEST_MPH:g} mph")
        if not 0 <= self.delay_s <= _LONGEST_DELAY_S:
            raise UserError(f"the delay must be from 0 to {_LONGEST_DELAY_S:g} s")

    @property
    def speed_m_per_s(self) -> float:
        return self.speed_mph * METRES_PER_SECOND_PER_MPH

    def __str__(self) -> str:
        words = [f"the {self.track}"]
        if self.track not in COURSES:
            words.append("track")
        if self.reverse:
            words.append("backwards")
        if self.shadows:
            words.append("with shadows")
        if self.layout and self.track in COURSES:
            words.append(f"in scenery {self.layout}")
        words.append(f"at {self.speed_mph:g} mph")
        return " ".join(words)
