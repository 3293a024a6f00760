"""Steering for where the car will be once the command takes effect, whichever model steers.

The lag is the whole time from a frame to the car's turning. Two terms make up for it. The model's
answer is carried forward at its present rate of change. And whatever the commands under way will
turn beyond the one in force is taken off, or the model would ask for that turn a second time.
"""

import math

from clonedrive_core.car.timeline import Timeline
from clonedrive_core.car.vehicle import (
    CAR_LAG_S,
    METRES_PER_SECOND_PER_MPH,
    within_full_scale,
)

TOLERATED_LAG_S = 0.26  # Past this, a model weaves at 30 mph.
_FULL_STRENGTH_FROM_S = 0.3  # It fades in, so that a lag near the limit does not flicker.
_LEAD_SHARE = 0.8
_LONGEST_LEAD_S = 0.4
_RATE_OVER_S = 0.08  # The steering's rate is taken over this long, to calm its noise.
# How far a usual model backs off for each metre driven at full lock. It errs low, which is safer.
_BACKS_OFF_PER_M = 0.12
_PAUSE_S = 1.0  # After a longer gap between frames, it starts afresh.
# Compensation holds a winding road at 30 mph up to half a second, and at 15 mph up to 0.8 s.
_LIMIT_MPH_S = 9.0
_LIMIT_FREE_S = 0.2
# With so long a lag a hill costs 5 mph, and a car that slows much further cannot brake safely.
_SLOWEST_MPH = 13.0


class LagCompensator:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._history: tuple[Timeline, Timeline] | None = None

    def update(self, steering: float, now_s: float, lag_s: float, speed_mph: float) -> float:
        """The command for the model's `steering`: that same value, unless the lag is long."""
        if lag_s <= TOLERATED_LAG_S:
            self._history = None
            return steering
        if self._history is None or not 0 <= now_s - self._history[0].latest_s <= _PAUSE_S:
            self._history = Timeline(now_s, steering), Timeline(now_s, steering)
        answers, commands = self._history
        answers.add(now_s, steering)

        strength = min((lag_s - TOLERATED_LAG_S) / (_FULL_STRENGTH_FROM_S - TOLERATED_LAG_S), 1.0)
        lead_s = strength * min(_LEAD_SHARE * (lag_s - CAR_LAG_S), _LONGEST_LEAD_S)
        rate_per_s = (steering - answers.at(now_s - _RATE_OVER_S)) / _RATE_OVER_S
        felt_s = now_s - lag_s + CAR_LAG_S
        still_to_come = commands.mean(felt_s, now_s) - commands.mean(
            felt_s - 2 * _RATE_OVER_S, felt_s
        )
        backing_off_per_s = _BACKS_OFF_PER_M * speed_mph * METRES_PER_SECOND_PER_MPH * still_to_come
        command = within_full_scale(steering + lead_s * (rate_per_s - backing_off_per_s))
        commands.add(now_s, command)
        return command


def speed_limit_mph(lag_s: float) -> float:
    """The speed up to which compensation is enough."""
    if lag_s <= _LIMIT_FREE_S:
        return math.inf
    return max(_LIMIT_MPH_S / (lag_s - _LIMIT_FREE_S), _SLOWEST_MPH)
