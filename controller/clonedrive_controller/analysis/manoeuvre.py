"""A step from rest on a plant, in simulated time, and the figures that describe it."""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from clonedrive_controller.control.cruise import Cruise
from clonedrive_controller.control.tuning import USUAL_PERIOD_S, Tuning
from clonedrive_controller.plant import Plant
from clonedrive_core.car.vehicle import BRAKE_GAIN_MPH_PER_S
from clonedrive_core.recording.frames import Floats

SETTLED_BAND = 0.02  # The usual one in textbooks.
_PHYSICS_STEP_S = 1 / 600  # Divides every usual frame period.
_STILL_MPH = 0.1
_DYING_SHARE = 0.7  # Of the swings before.


@dataclass(frozen=True)
class StepResponse:
    set_speed_mph: float
    time_s: Floats
    speed_mph: Floats

    @property
    def rise_s(self) -> float:
        """The time from 10 % to 90 % of the set speed."""
        return self._first_reaches_s(0.9) - self._first_reaches_s(0.1)

    @property
    def settling_s(self) -> float:
        """Infinite if the speed is outside the band at the end."""
        outside = abs(self.speed_mph / self.set_speed_mph - 1) > SETTLED_BAND
        return math.inf if outside[-1] else float(self.time_s[np.flatnonzero(outside)[-1] + 1])

    @property
    def overshoot_percent(self) -> float:
        return max(100 * float(self.speed_mph.max() / self.set_speed_mph - 1), 0.0)

    def _first_reaches_s(self, share: float) -> float:
        reached = np.flatnonzero(self.speed_mph >= share * self.set_speed_mph)
        return float(self.time_s[reached[0]]) if len(reached) else math.inf


def step_from_rest(
    tuning: Tuning,
    plant: Plant,
    set_speed_mph: float = 15.0,
    frames_per_s: float = 20.0,
    seconds: float = 20.0,
    slope_mph_per_s: float = 0.0,
) -> StepResponse:
    """Simulate a start from rest.

    `plant` is the true car, which need not be the one that the tuning was made for.
    """
    cruise = Cruise(tuning)
    time_s = np.arange(round(seconds / _PHYSICS_STEP_S), dtype=np.float64) * _PHYSICS_STEP_S
    speeds_mph = np.empty_like(time_s)
    steps_per_frame = round(1 / frames_per_s / _PHYSICS_STEP_S)
    on_its_way = deque([0.0] * round(plant.delay_s / _PHYSICS_STEP_S))
    speed_mph = 0.0
    throttle = 0.0
    for step, now_s in enumerate(time_s.tolist()):
        speeds_mph[step] = speed_mph
        if step % steps_per_frame == 0:
            throttle = cruise.update(set_speed_mph, speed_mph, now_s)
        on_its_way.append(throttle)
        acting = on_its_way.popleft()
        gain = plant.gain_mph_per_s if acting >= 0 else BRAKE_GAIN_MPH_PER_S
        drive = gain * acting + slope_mph_per_s
        speed_mph = max(speed_mph + (drive - plant.pole_per_s * speed_mph) * _PHYSICS_STEP_S, 0.0)
    return StepResponse(set_speed_mph, time_s, speeds_mph)


def is_stable(tuning: Tuning) -> bool:
    """Return whether a start's swings die down, at the usual delay and at one frame more."""
    for delay_s in (tuning.usual_delay_s, tuning.usual_delay_s + USUAL_PERIOD_S):
        step = step_from_rest(tuning, replace(tuning.plant, delay_s=delay_s), seconds=60)
        _, before, last = (_swinging_mph(third) for third in np.array_split(step.speed_mph, 3))
        if last > max(_STILL_MPH, _DYING_SHARE * before):
            return False
    return True


def _swinging_mph(speed_mph: Floats) -> float:
    """Return how far the speed went to and fro, beyond its net change."""
    return float(abs(np.diff(speed_mph)).sum() - abs(speed_mph[-1] - speed_mph[0]))
