"""Learning how strong a car's brake is, as it drives.

The car's acceleration is the hill's less the brake's, and the two cannot be told apart. But a hill
is only so steep, and changes only so fast. So each moment of braking gives a least and a greatest
strength, and the estimate moves just enough to lie between them. It starts at the strongest, as
braking too hard judders.
"""

import math

from clonedrive_controller.control.throttles import Throttles
from clonedrive_controller.plant import Plant
from clonedrive_core.car.vehicle import (
    BRAKE_GAIN_MPH_PER_S,
    HARDEST_BRAKING_MPH_PER_S,
    REVERSES_BELOW_MPH,
    STRONGEST_BRAKE_GAIN_MPH_PER_S,
)

_STEEPEST_MPH_PER_S = 6.2  # A little over the jungle's steepest hill.
_HILL_CHANGE_MPH_PER_S2 = 7.0  # How fast the slope can change, as on a crest.
_QUIET_CHANGE_MPH_PER_S2 = 0.3  # The same, while it brakes only for a lower set speed.
_WINDOW_S = 0.15  # Over less, the speed's change is mostly noise.
_DELAY_UNCERTAINTY_SHARES = (0.85, 1.0, 1.15)


class BrakeEstimator:
    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.gain_mph_per_s = STRONGEST_BRAKE_GAIN_MPH_PER_S
        """For each unit of negative throttle."""
        self.is_asked_for = False
        """It brakes for a lower set speed, and so probably not for a new hill."""
        self.reset()

    def reset(self) -> None:
        """Start again after a pause. The brake is still the same."""
        self._start: tuple[float, float] | None = None
        self._hill = -math.inf, 0.0  # When it was last felt with no brake on, and its push.

    def observe(self, now_s: float, speed_mph: float, throttles: Throttles, delay_s: float) -> None:
        if self._start is None:
            self._start = (now_s, speed_mph)
        then_s, then_mph = self._start
        if now_s - then_s < _WINDOW_S:
            return
        self._start = (now_s, speed_mph)
        plant = self.plant
        felt = (speed_mph - then_mph) / (now_s - then_s) + plant.pole_per_s * speed_mph
        spans = [(then_s - delay_s * n, now_s - delay_s * n) for n in _DELAY_UNCERTAINTY_SHARES]
        drives, brakes = zip(*(throttles.mean(*span) for span in spans), strict=True)
        pushes = [felt - plant.gain_mph_per_s * drive for drive in drives]
        if not max(brakes):
            self._hill = now_s, pushes[1]
        if not max(brakes) or min(speed_mph, then_mph) <= REVERSES_BELOW_MPH:
            return

        (felt_s, hill) = self._hill
        change = _QUIET_CHANGE_MPH_PER_S2 if self.is_asked_for else _HILL_CHANGE_MPH_PER_S2
        doubt = change * (now_s - felt_s)
        lowest = max(hill - doubt, -_STEEPEST_MPH_PER_S)
        highest = min(hill + doubt, _STEEPEST_MPH_PER_S)
        gain = max(self.gain_mph_per_s, (lowest - max(pushes)) / max(brakes))
        # Unless the brake may have been off, or the tyres were the limit.
        if min(brakes) and highest - min(pushes) < HARDEST_BRAKING_MPH_PER_S:
            gain = min(gain, (highest - min(pushes)) / min(brakes))
        self.gain_mph_per_s = min(max(gain, BRAKE_GAIN_MPH_PER_S), STRONGEST_BRAKE_GAIN_MPH_PER_S)
