"""From the law's effort to a throttle that is safe in the simulator's car.

A negative throttle brakes above 5 mph, and reverses at or below it. A brake that is on as the
car slows through 5 mph stays on, until one negative throttle frees it.
"""

import math
from enum import Enum, auto

from clonedrive_controller.control.predictor import Predictor
from clonedrive_controller.control.readings import Readings
from clonedrive_core.car import vehicle

_FIRMEST_BRAKE = 0.25  # With the weakest brake, twice what the steepest hill needs.
_LONGEST_STALL_S = 1.7  # No throttle may take the car past a stop if it is held for this long.
_UNLATCH = -0.001  # Frees the brake, and is far too weak to move the car.
_PATIENCE_S = 1.2  # For the throttle to show its effect, besides the delay.
_FIRM_THROTTLE = 0.1  # A free car on the flat clearly gains speed with this.
_RESTS_BELOW_MPH = 0.08  # Drag takes the rest.
_LEVEL_BELOW_MPH_PER_S = 0.05  # A slope that the car will not roll on.
_REVERSING_FAST_MPH = 3.0

_PROBES_FOR_S = 3.0  # After a hand-over. By then the loop's own throttle has shown the direction.
_CLEAR_GAIN_MPH = 0.25  # More than the speed's noise.
_PULSE_S = 0.25

# With too few frames, these limits hold the car on the flat whatever the law makes of it.
_SLOW_THROTTLE_PER_MPH = 0.018  # Of the target. It would reach twice that.
_SLOW_BRAKE = 0.03  # In reverse gear it would reach 3 mph.
_SLOW_BRAKE_FROM_MPH = 12.0


class State(Enum):
    DRIVING = auto()
    CRAWLING = auto()
    """Too slow for the brake, so the engine holds the car both ways."""
    RESTING = auto()
    """Asked to stand, and standing on level ground."""
    FREEING_THE_BRAKE = auto()
    """For one frame, as the brake may be latched."""
    STUCK = auto()
    """Standing still under throttle, though the brake was freed: against a wall."""
    STOPPING_A_REVERSE = auto()
    PROBING = auto()
    """Just handed over and gaining speed, so a pulse of throttle tells which way it goes."""
    GOING_SLOWLY = auto()
    """Frames are too few to control the speed."""


_FIXED_THROTTLES = {State.RESTING: 0.0, State.FREEING_THE_BRAKE: _UNLATCH, State.PROBING: 1.0}


class Pedals:
    def __init__(self, car: Predictor, readings: Readings) -> None:
        self.state = State.DRIVING
        self._car = car
        self._readings = readings
        self._now_s = 0.0
        self._slowest_mph = abs(car.velocity_mph)
        self._probed_s: float | None = None
        self._braked_s = -math.inf
        self._held_s = 0.0
        self._brake_strength = 1.0
        """Of a negative throttle, as a multiple of a positive one's."""

    def effort_of(self, throttle: float) -> float:
        """Return the effort that a throttle, sent at the last frame, amounts to."""
        return throttle * self._brake_strength if throttle < 0 else throttle

    def throttle(self, effort: float, target_mph: float) -> float:
        car = self._car
        self._now_s += self._readings.elapsed_s
        self._brake_strength = 1.0
        if car.coming_mph > vehicle.REVERSES_BELOW_MPH:
            self._brake_strength = car.brake.gain_mph_per_s / car.plant.gain_mph_per_s
        wanted = effort / self._brake_strength if effort < 0 else effort
        least, most = self._limits(target_mph)
        throttle = min(max(wanted, least), most)
        self.state = self._next_state(throttle, target_mph)
        return _FIXED_THROTTLES.get(self.state, throttle)

    def _limits(self, target_mph: float) -> tuple[float, float]:
        car = self._car
        if self._readings.are_too_few:
            may_brake = abs(car.velocity_mph) > _SLOW_BRAKE_FROM_MPH
            return -_SLOW_BRAKE if may_brake else 0.0, _SLOW_THROTTLE_PER_MPH * target_mph
        # In reverse gear, this would just bring the car to a stop if it were held through a stall.
        held_s = _LONGEST_STALL_S + 2 * self._readings.period_s
        stopping_mph_per_s = min(car.coming_mph, vehicle.REVERSES_BELOW_MPH) / held_s
        least = -(stopping_mph_per_s + car.hill_mph_per_s) / car.plant.gain_mph_per_s
        if car.coming_mph <= vehicle.REVERSES_BELOW_MPH:
            return max(least, -1.0), 1.0
        at_the_tyres_limit = vehicle.HARDEST_BRAKING_MPH_PER_S / car.brake.gain_mph_per_s
        return max(min(least, 0.0), -_FIRMEST_BRAKE, -at_the_tyres_limit), 1.0

    def _next_state(self, throttle: float, target_mph: float) -> State:
        car = self._car
        speed_mph = abs(car.velocity_mph)
        is_standing = speed_mph < min(vehicle.STANDING_BELOW_MPH, target_mph / 2)
        if self._may_be_latched(is_standing, throttle):
            return State.FREEING_THE_BRAKE
        if self._readings.are_too_few:
            return State.GOING_SLOWLY
        if self._is_probing(speed_mph, target_mph):
            return State.PROBING
        is_level = abs(car.hill_mph_per_s) < _LEVEL_BELOW_MPH_PER_S
        if target_mph == 0 and speed_mph < _RESTS_BELOW_MPH and is_level:
            return State.RESTING
        if is_standing and self.state in (State.FREEING_THE_BRAKE, State.STUCK):
            return State.STUCK
        if car.velocity_mph < -_REVERSING_FAST_MPH:
            return State.STOPPING_A_REVERSE
        return State.CRAWLING if target_mph < vehicle.REVERSES_BELOW_MPH else State.DRIVING

    def _may_be_latched(self, is_standing: bool, throttle: float) -> bool:
        """It was on as the car slowed through 5 mph, or the car stands under throttle."""
        is_slow = 0 <= self._car.velocity_mph <= vehicle.REVERSES_BELOW_MPH
        if throttle < 0:
            self._braked_s = (
                self._now_s if self._car.velocity_mph > vehicle.REVERSES_BELOW_MPH else -math.inf
            )
        elif is_slow and self._now_s - self._braked_s < 2 * (
            self._car.delay_s + self._readings.period_s
        ):
            self._braked_s = -math.inf
            return True
        if not is_standing or self.state is State.FREEING_THE_BRAKE:
            self._held_s = 0.0
        elif throttle > _FIRM_THROTTLE:
            self._held_s += self._readings.elapsed_s
        return self._held_s > _PATIENCE_S + 2 * self._car.delay_s

    def _is_probing(self, speed_mph: float, target_mph: float) -> bool:
        """A car that gains speed past its target is on a descent, or rolling back.

        Throttle slows only the second, which tells the predictor.
        """
        if self._probed_s is None and self._now_s < _PROBES_FOR_S:
            self._slowest_mph = min(self._slowest_mph, speed_mph)
            too_fast_mph = max(target_mph, self._slowest_mph, vehicle.REVERSES_BELOW_MPH)
            if speed_mph > too_fast_mph + _CLEAR_GAIN_MPH and self._car.is_direction_in_doubt:
                self._probed_s = self._now_s
        return self._probed_s is not None and self._now_s - self._probed_s < _PULSE_S
