"""From what the laws want to a throttle that is safe in the simulator's car.

A negative throttle brakes above 5 mph, and reverses at or below it. A brake that is on as the
car slows through 5 mph stays on, until one negative throttle frees it.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto

from clonedrive_controller.crawl_law import FOLLOWED_BELOW_MPH
from clonedrive_controller.direction_check import DirectionCheck, Finding
from clonedrive_controller.plant import Plant
from clonedrive_core.recording.vehicle import (
    BRAKE_GAIN_MPH_PER_S,
    HARDEST_BRAKING_MPH_PER_S,
    REVERSES_BELOW_MPH,
    STANDING_BELOW_MPH,
)

_FIRMEST_BRAKE = 0.25  # With the weakest brake, twice what the steepest hill needs.
_BRAKE_FADES_FROM_MPH = 11.0  # A brake that went off at once would judder.
_BRAKE_OFF_BELOW_MPH = REVERSES_BELOW_MPH + 1.5  # A margin for the lag.
_UNLATCH = -0.001  # Frees the brake, and is far too weak to move the car.
_PATIENCE_S = 1.2  # For a pedal to show its effect, besides the lag.
_UNMEASURED_LAG_S = 0.45  # At most, on a slow machine.
_CLEAR_CHANGE_MPH = 0.5  # More than the speed's noise.
_NEARLY_STOPPED_MPH = 3.0  # From here, the laws can take over again.
_FIRM_THROTTLE = 0.1  # A free car on the flat clearly gains speed with this.
_RESTS_BELOW_MPH = 0.08  # Drag takes the rest.
_LEVEL_BELOW_MPH_PER_S = 0.05  # A slope that the car will not roll on.


class State(Enum):
    DRIVING = auto()
    """The PI law works the throttle and the brake."""
    CRAWLING = auto()
    """The target is too low for the brake, so the engine holds the car both ways."""
    RESTING = auto()
    """Asked to stand, and standing on level ground."""
    FREEING_THE_BRAKE = auto()
    """For one frame, as the brake may be latched."""
    STUCK = auto()
    """Standing still under throttle, though the brake was freed: against a wall."""
    STOPPING_A_REVERSE = auto()
    """Going backwards fast, so full throttle is the brake."""
    PROBING = auto()
    """Just handed over and gaining speed, so a pulse of throttle tells which way it goes."""


@dataclass(frozen=True)
class Demand:
    """What the laws ask for at one frame."""

    target_mph: float
    effort: float
    crawl_throttle: float | None
    """None unless the target is a crawl."""
    is_going_backwards: bool
    hill_mph_per_s: float


@dataclass(frozen=True)
class Signals:
    """All that decides the next state."""

    wants_to_crawl: bool
    can_rest: bool
    is_standing: bool
    may_be_latched: bool
    is_reversing_fast: bool
    has_stopped_reversing: bool
    is_probing: bool = False


def next_state(state: State, signals: Signals) -> State:
    if state is State.STOPPING_A_REVERSE:
        if not signals.has_stopped_reversing:
            return state
    elif signals.is_reversing_fast:
        return State.STOPPING_A_REVERSE
    if signals.is_probing:
        return State.PROBING
    if signals.can_rest:
        return State.RESTING
    if signals.may_be_latched:
        return State.FREEING_THE_BRAKE
    if signals.wants_to_crawl:
        return State.CRAWLING
    if state in (State.FREEING_THE_BRAKE, State.STUCK) and signals.is_standing:
        return State.STUCK
    return State.DRIVING


class Pedals:
    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.state = State.DRIVING
        self.brake_gain = BRAKE_GAIN_MPH_PER_S
        """What is known of the brake so far."""
        self.lag_s = 0.0
        self._braked_at_s = -math.inf
        self._pulling_away = _Progress()
        self._slowing_down = _Progress()
        self._direction = DirectionCheck()

    @property
    def is_stuck(self) -> bool:
        return self.state is State.STUCK

    @property
    def is_stopping_a_reverse(self) -> bool:
        return self.state is State.STOPPING_A_REVERSE

    def effort_of(self, throttle: float) -> float:
        if throttle >= 0 or self.state is State.CRAWLING:
            return throttle
        return throttle * self.brake_gain / self.plant.gain_mph_per_s

    def follow(self, demand: Demand, speed_mph: float, now_s: float) -> float:
        self.state = next_state(self.state, self._signals(demand, speed_mph, now_s))
        throttle = self._throttle(demand, speed_mph, now_s)
        self._direction.sent(now_s, throttle)
        return throttle

    def _throttle(self, demand: Demand, speed_mph: float, now_s: float) -> float:
        match self.state:
            case State.RESTING:
                return 0.0
            case State.CRAWLING if speed_mph >= _BRAKE_FADES_FROM_MPH:
                return -_FIRMEST_BRAKE
            case State.CRAWLING:
                assert demand.crawl_throttle is not None
                return demand.crawl_throttle
            case State.STOPPING_A_REVERSE:
                return 1.0
            case State.PROBING:
                return self._direction.probe_throttle(now_s)
            case State.FREEING_THE_BRAKE:
                self._braked_at_s = -math.inf
                return _UNLATCH
            case State.DRIVING | State.STUCK:
                brake = min(self._wanted_brake(demand), self._brake_limit(speed_mph))
                if brake <= 0:
                    return min(max(demand.effort, 0.0), 1.0)
                self._braked_at_s = now_s
                return -brake

    def _signals(self, demand: Demand, speed_mph: float, now_s: float) -> Signals:
        patience_s = _PATIENCE_S + 2 * self.lag_s
        wants_to_crawl = demand.crawl_throttle is not None
        is_slow = speed_mph <= REVERSES_BELOW_MPH

        throttle = demand.effort if demand.crawl_throttle is None else demand.crawl_throttle
        is_pulling = throttle > _FIRM_THROTTLE and speed_mph < demand.target_mph - _CLEAR_CHANGE_MPH
        is_held = self._pulling_away.has_stalled(
            is_slow and is_pulling and not demand.is_going_backwards, speed_mph, now_s, patience_s
        )
        has_just_braked = is_slow and now_s - self._braked_at_s < patience_s

        # Speed has no sign. If the full brake does not slow the car, it is going backwards, and
        # the throttle is its brake; until that no longer slows it either.
        is_braking_hard = self._is_braking_hard(demand, speed_mph)
        will_not_slow = self._slowing_down.has_stalled(
            is_braking_hard or self.is_stopping_a_reverse, -speed_mph, now_s, patience_s
        )
        most_lag_s = self.lag_s or self.plant.delay_s + _UNMEASURED_LAG_S
        self._direction.update(speed_mph, demand.target_mph, most_lag_s, now_s)
        is_level = abs(demand.hill_mph_per_s) < _LEVEL_BELOW_MPH_PER_S
        return Signals(
            wants_to_crawl=wants_to_crawl,
            can_rest=demand.target_mph == 0 and speed_mph < _RESTS_BELOW_MPH and is_level,
            is_standing=speed_mph < STANDING_BELOW_MPH,
            may_be_latched=is_held or (has_just_braked and not wants_to_crawl),
            is_reversing_fast=will_not_slow or self._direction.finding is Finding.BACKWARDS,
            has_stopped_reversing=will_not_slow or speed_mph <= _NEARLY_STOPPED_MPH,
            is_probing=self._direction.finding is Finding.PROBING,
        )

    def _is_braking_hard(self, demand: Demand, speed_mph: float) -> bool:
        if demand.crawl_throttle is not None:
            is_braking = demand.crawl_throttle < 0 or speed_mph >= _BRAKE_FADES_FROM_MPH
            return is_braking and speed_mph >= FOLLOWED_BELOW_MPH
        is_surely_firm = self.brake_gain <= BRAKE_GAIN_MPH_PER_S
        is_at_limit = self._wanted_brake(demand) >= self._brake_limit(speed_mph)
        return is_surely_firm and is_at_limit and speed_mph >= _BRAKE_FADES_FROM_MPH

    def _wanted_brake(self, demand: Demand) -> float:
        return -demand.effort * self.plant.gain_mph_per_s / self.brake_gain

    def _brake_limit(self, speed_mph: float) -> float:
        fade = (speed_mph - _BRAKE_OFF_BELOW_MPH) / (_BRAKE_FADES_FROM_MPH - _BRAKE_OFF_BELOW_MPH)
        firmest = min(_FIRMEST_BRAKE, HARDEST_BRAKING_MPH_PER_S / self.brake_gain)
        return firmest * min(max(fade, 0.0), 1.0)


class _Progress:
    """Notices when a value that is being pushed up does not rise.

    A rise counts from the lowest that it has been, as it may go on falling until the push acts.
    """

    def __init__(self) -> None:
        self._since_s: float | None = None
        self._lowest = 0.0

    def has_stalled(self, pushing: bool, value: float, now_s: float, patience_s: float) -> bool:
        if not pushing:
            self._since_s = None
        elif self._since_s is None or value > self._lowest + _CLEAR_CHANGE_MPH:
            self._since_s = now_s
            self._lowest = value
        elif now_s - self._since_s > patience_s:
            self._since_s = None
            return True
        else:
            self._lowest = min(self._lowest, value)
        return False
