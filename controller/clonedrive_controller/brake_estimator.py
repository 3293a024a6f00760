"""Learning how strong a car's brake is, as it drives. It has no clock and does no I/O.

The car's acceleration is the hill's less the brake's, and the two cannot be told apart. But a hill
is only so steep, and changes only so fast. So each moment of braking gives a least and a greatest
strength, and the estimate moves just enough to lie between them. With a measured lag it starts
at the strongest, as braking too hard judders. Without one it must start at the weakest, since the
slower law that then drives would take too long to find the brake on the first hill.
"""

import math

from clonedrive_controller.plant import Plant
from clonedrive_core.recording.timeline import Timeline
from clonedrive_core.recording.vehicle import (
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
        self._has_braked = False
        self.gain_mph_per_s = BRAKE_GAIN_MPH_PER_S
        """For each unit of negative throttle."""
        self.reset()

    def reset(self) -> None:
        """Start again after a pause. The brake is still the same."""
        self._throttles = Timeline(-math.inf, 0.0)
        self._brakes = Timeline(-math.inf, 0.0)
        self._start: tuple[float, float] | None = None
        self._hill = -math.inf, 0.0  # When it was last felt with no brake on, and its push.

    def assume_strongest(self) -> None:
        if not self._has_braked:
            self.gain_mph_per_s = STRONGEST_BRAKE_GAIN_MPH_PER_S

    def sent(self, now_s: float, throttle: float) -> None:
        self._throttles.add(now_s, max(throttle, 0.0))
        self._brakes.add(now_s, max(-throttle, 0.0))

    def update(self, now_s: float, speed_mph: float, delay_s: float, is_asked: bool) -> None:
        """Take in one frame.

        `is_asked`: it brakes for a lower set speed, and so probably not for a new hill.
        """
        if self._start is None:
            self._start = (now_s, speed_mph)
        then_s, then_mph = self._start
        if now_s - then_s < _WINDOW_S:
            return
        self._start = (now_s, speed_mph)
        plant = self.plant
        felt = (speed_mph - then_mph) / (now_s - then_s) + plant.pole_per_s * speed_mph
        spans = [(then_s - delay_s * n, now_s - delay_s * n) for n in _DELAY_UNCERTAINTY_SHARES]
        pushes = [felt - plant.gain_mph_per_s * self._throttles.mean(*span) for span in spans]
        brakes = [self._brakes.mean(*span) for span in spans]
        if not max(brakes):
            self._hill = now_s, pushes[1]
        if not max(brakes) or min(speed_mph, then_mph) <= REVERSES_BELOW_MPH:
            return

        (felt_s, hill) = self._hill
        self._has_braked = True
        change = _QUIET_CHANGE_MPH_PER_S2 if is_asked else _HILL_CHANGE_MPH_PER_S2
        doubt = change * (now_s - felt_s)
        lowest = max(hill - doubt, -_STEEPEST_MPH_PER_S)
        highest = min(hill + doubt, _STEEPEST_MPH_PER_S)
        gain = max(self.gain_mph_per_s, (lowest - max(pushes)) / max(brakes))
        # Unless the brake may have been off, or the tyres were the limit.
        if min(brakes) and highest - min(pushes) < HARDEST_BRAKING_MPH_PER_S:
            gain = min(gain, (highest - min(pushes)) / min(brakes))
        self.gain_mph_per_s = min(max(gain, BRAKE_GAIN_MPH_PER_S), STRONGEST_BRAKE_GAIN_MPH_PER_S)
