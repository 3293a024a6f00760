"""The velocity that a car will have by the time a new throttle acts.

That needs the delay, the hill and the direction of travel, and telemetry has none of them: its
speed has no sign. So several guesses are followed at once, one for each direction and each likely
delay. Each predicts the next speed from the throttles sent, and puts what it missed down to the
hill. Hills change slowly, so the true guess is the one that has been least surprised.
"""

import math
from typing import NamedTuple

from clonedrive_controller.control.brake_estimator import BrakeEstimator
from clonedrive_controller.control.throttles import Pedalling, Throttles
from clonedrive_controller.control.tuning import USUAL_DELAY_S
from clonedrive_controller.plant import Plant
from clonedrive_core.car import vehicle

_SHORTEST_STEP_S = 0.045  # Over less, a change of speed is mostly noise.
_HILL_MEMORY_S = 0.1  # With no delay. Short, as the steepest hill adds 0.6 mph in this time.
_HILL_MEMORY_PER_DELAY = 0.7  # A long prediction magnifies what the hill has wrong.
_STEEPEST_MPH_PER_S = vehicle.STEEPEST_SLOPE_MPH_PER_S + 1.5  # With room for a weaker engine.
_HILL_UNKNOWN_FOR_S = 0.5  # After a start. Until then a surprise says little against a guess.

_TURNS_MPH_PER_S = 20.0  # The fastest that a car passes through a stop: engine and hill together.
_IN_DOUBT_FOR_S = 3.0  # After a start. By then the loop's own throttle has shown the direction.
_SURE_FROM_MPH = 7.0
_PATIENCE_S = 1.0

# A misfit is a squared surprise in acceleration, summed over time.
_MISFIT_MEMORY_S = 20.0  # Long enough to span several hills.
_MISFIT_OF_AN_UNLIKELY_DELAY = 0.1  # For each place that it lies from the likeliest.
_MOST_MISFIT_OF_A_STEP = 4.0  # A bump or a scrape can surprise any guess.
_MISFIT_OF_A_REVERSED_START_PER_MPH = 0.1  # Most cars are handed over going forwards.
_MISFIT_OF_A_REVERSED_START = 0.8
_MISFIT_STILL_LIKELY = 1.0  # Above the best guess's.

# The delays that are tried: shares of the way from the likeliest to the least, and to the most.
_SHARES_BELOW = (1.0, 0.55, 0.35, 0.17)
_SHARES_ABOVE = (0.0, 0.08, 0.2, 0.45, 0.75, 1.0)
_LIKELIEST = len(_SHARES_BELOW)
_MOST_UNMEASURED_EXCESS_S = 0.5  # Over the likeliest delay.


def hill_memory_s(delay_s: float) -> float:
    return _HILL_MEMORY_S + _HILL_MEMORY_PER_DELAY * delay_s


def likely_delays_s(plant: Plant, lag_s: float | None, period_s: float) -> list[float]:
    """Return the delays to try. `lag_s` is from a frame to the car's turning, if it is measured."""
    if lag_s is None:  # A reply takes one or two drawn frames.
        likeliest_s = max(plant.delay_s, USUAL_DELAY_S, 2 * period_s)
        least_s = 0.0
        most_s = likeliest_s + _MOST_UNMEASURED_EXCESS_S
    else:  # The lag counts the car's slow turning, and up to a frame of waiting for the echo.
        most_s = max(lag_s, plant.delay_s)
        likeliest_s = max(most_s - vehicle.CAR_LAG_S, 0.0)
        least_s = max(likeliest_s - period_s, 0.0)
    below = [likeliest_s + (least_s - likeliest_s) * share for share in _SHARES_BELOW]
    return below + [likeliest_s + (most_s - likeliest_s) * share for share in _SHARES_ABOVE]


class _Guess(NamedTuple):
    misfit: float
    velocity_mph: float
    hill_mph_per_s: float = 0.0
    brake_error_mph_per_s: float = 0.0
    """What is put down to the brake, whose strength is only estimated."""


_Guesses = dict[int, _Guess]
"""Those of one delay, by direction: 1 is forwards, and -1 backwards."""


class Predictor:
    def __init__(
        self, plant: Plant, brake: BrakeEstimator, speed_mph: float, delays_s: list[float]
    ) -> None:
        self.plant = plant
        self.brake = brake
        self.coming_mph = speed_mph
        """The velocity when a throttle that is sent now takes effect."""
        self._throttles = Throttles()
        self._now_s = 0.0
        self._observed_s = 0.0
        self._speed_mph = speed_mph
        self.guess_afresh(delays_s)

    def guess_afresh(self, delays_s: list[float]) -> None:
        speed_mph = self._speed_mph
        doubt = min(_MISFIT_OF_A_REVERSED_START_PER_MPH * speed_mph, _MISFIT_OF_A_REVERSED_START)
        self._guesses = [{1: _Guess(0, speed_mph), -1: _Guess(doubt, -speed_mph)} for _ in delays_s]
        self._moving_s = 0.0
        self._explained_s = self._now_s
        self._choose(delays_s)

    @property
    def hill_mph_per_s(self) -> float:
        """What the slope adds to the acceleration."""
        return self._best.hill_mph_per_s

    @property
    def velocity_mph(self) -> float:
        return self._direction * self._speed_mph

    @property
    def is_direction_in_doubt(self) -> bool:
        others = (guesses.get(-self._direction) for guesses in self._guesses)
        most = self._best.misfit + _MISFIT_STILL_LIKELY
        return any(other and other.misfit < most for other in others)

    def observe(
        self, speed_mph: float, elapsed_s: float, sent: float, delays_s: list[float]
    ) -> None:
        """Take in one frame. `sent` is the throttle of `elapsed_s` ago."""
        self._throttles.add(self._now_s, sent)
        self._now_s += elapsed_s
        self._speed_mph = speed_mph
        self._moving_s += elapsed_s if speed_mph > 0 else 0.0
        if self._now_s - self._observed_s >= _SHORTEST_STEP_S:
            self._guesses = list(map(self._followed, self._guesses, delays_s))
            self._observed_s = self._now_s
            self._choose(delays_s)
            self._settle_the_direction(delays_s)
            self.brake.observe(self._now_s, self.velocity_mph, self._throttles, self.delay_s)

        pedalling = self._throttles.mean(self._observed_s - self.delay_s, self._now_s)
        span_s = self.plant.effective_s(self._now_s + self.delay_s - self._observed_s)
        self.coming_mph = self._after(self._best, pedalling, span_s, self.brake.gain_mph_per_s)
        self.coming_mph += self._best.brake_error_mph_per_s * span_s

    def _choose(self, delays_s: list[float]) -> None:
        _, at, self._direction = min(
            (guess.misfit + _MISFIT_OF_AN_UNLIKELY_DELAY * abs(at - _LIKELIEST), at, direction)
            for at, guesses in enumerate(self._guesses)
            for direction, guess in guesses.items()
        )
        self._best = self._guesses[at][self._direction]
        self.delay_s = delays_s[at]

    def _settle_the_direction(self, delays_s: list[float]) -> None:
        """At speed it is kept, unless the car goes on gaining more than any hill explains."""
        direction = self._direction
        if direction * self.hill_mph_per_s < _STEEPEST_MPH_PER_S:
            self._explained_s = self._now_s
        if self._moving_s < _IN_DOUBT_FOR_S or self._speed_mph < _SURE_FROM_MPH:
            return
        if self._now_s - self._explained_s > _PATIENCE_S + self.delay_s:
            self.guess_afresh(delays_s)
        elif all(direction in guesses for guesses in self._guesses):
            self._guesses = [{direction: guesses[direction]} for guesses in self._guesses]

    def _followed(self, guesses: _Guesses, delay_s: float) -> _Guesses:
        """Each direction goes on from whichever guess of the same delay explains it best."""
        step_s = self._now_s - self._observed_s
        span_s = self.plant.effective_s(step_s)
        pedalling = self._throttles.mean(self._observed_s - delay_s, self._now_s - delay_s)
        fresh = -math.expm1(-step_s / hill_memory_s(delay_s))
        weight_s = step_s * min(self._moving_s / _HILL_UNKNOWN_FOR_S, 1.0) ** 2
        # Only what both directions have is forgotten.
        forgotten = -math.expm1(-step_s / _MISFIT_MEMORY_S) * min(guesses.values()).misfit
        followed: _Guesses = {}
        for went, guess in guesses.items():
            lowest_mph, likeliest_mph, highest_mph = self._expected_mph(guess, pedalling, span_s)
            may_have_turned = abs(guess.velocity_mph) + self._speed_mph < _TURNS_MPH_PER_S * step_s
            for goes in (went, -went) if may_have_turned else (went,):
                velocity_mph = goes * self._speed_mph
                nearest_mph = min(max(velocity_mph, lowest_mph), highest_mph)
                surprise = (velocity_mph - nearest_mph) / span_s
                misfit = min(weight_s * surprise**2, _MOST_MISFIT_OF_A_STEP)
                hill = guess.hill_mph_per_s + fresh * surprise
                brake_error = guess.brake_error_mph_per_s
                follower = _Guess(
                    guess.misfit - forgotten + misfit,
                    velocity_mph,
                    min(max(hill, -_STEEPEST_MPH_PER_S), _STEEPEST_MPH_PER_S),
                    brake_error + fresh * ((nearest_mph - likeliest_mph) / span_s - brake_error),
                )
                followed[goes] = min(follower, followed.get(goes, follower))
        return followed

    def _expected_mph(
        self, guess: _Guess, pedalling: Pedalling, span_s: float
    ) -> tuple[float, float, float]:
        """Return the velocity with the strongest brake, the likeliest and the weakest."""
        likeliest_mph = self._after(guess, pedalling, span_s, self.brake.gain_mph_per_s)
        if not pedalling.brake:
            return likeliest_mph, likeliest_mph, likeliest_mph
        return (
            self._after(guess, pedalling, span_s, vehicle.STRONGEST_BRAKE_GAIN_MPH_PER_S),
            likeliest_mph,
            self._after(guess, pedalling, span_s, vehicle.BRAKE_GAIN_MPH_PER_S),
        )

    def _after(
        self, guess: _Guess, pedalling: Pedalling, span_s: float, brake_gain: float
    ) -> float:
        """Return the velocity after a time. A negative throttle brakes to 5 mph, then reverses."""
        plant = self.plant
        push = plant.gain_mph_per_s * pedalling.drive + guess.hill_mph_per_s
        free_mph = guess.velocity_mph + (push - plant.pole_per_s * guess.velocity_mph) * span_s
        if pedalling.brake:
            braking = min(brake_gain * pedalling.brake, vehicle.HARDEST_BRAKING_MPH_PER_S)
            reversed_mph = free_mph - plant.gain_mph_per_s * pedalling.brake * span_s
            free_mph = max(
                free_mph - braking * span_s, min(reversed_mph, vehicle.REVERSES_BELOW_MPH)
            )
        return min(max(free_mph, -vehicle.TOP_SPEED_MPH), vehicle.TOP_SPEED_MPH)
