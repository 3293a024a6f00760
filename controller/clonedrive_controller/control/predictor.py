"""The velocity that a car will have by the time a new throttle acts.

That needs the delay, the hill and the direction of travel, and telemetry has none of them: its
speed has no sign. So several guesses are followed at once, one for each direction and each likely
delay. Each predicts the next speed from the throttles sent, and puts what it missed down to the
hill. Hills change slowly, so the true guess is the one that has been least surprised.
"""

import math
from dataclasses import dataclass
from operator import attrgetter

from clonedrive_controller.control.brake_estimator import BrakeEstimator
from clonedrive_controller.control.throttles import Pedalling, Throttles
from clonedrive_controller.plant import Plant
from clonedrive_core.car import vehicle

_SHORTEST_STEP_S = 0.04  # Over less, a change of speed is mostly noise.
_HILL_MEMORY_S = 0.1  # With no delay. Short, as the steepest hill adds 0.6 mph in this time.
_HILL_MEMORY_PER_DELAY = 0.7  # A long prediction magnifies what the hill has wrong.
_STEEPEST_MPH_PER_S = vehicle.STEEPEST_SLOPE_MPH_PER_S + 1.5  # With room for a weaker engine.
_HILL_UNKNOWN_FOR_S = 0.5  # After a start. Until then a surprise says little against a guess.

# A misfit is a squared surprise in acceleration, summed over time.
_MISFIT_MEMORY_S = 20.0  # Long enough to span several hills.
_MISFIT_OF_AN_UNLIKELY_DELAY = 0.1  # For each place that it lies from the likeliest.
_MOST_MISFIT_OF_A_STEP = 4.0  # A bump or a scrape can surprise any guess.
_MISFIT_OF_TURNING_ROUND = 30.0  # Of a change of direction with no stop between.
_MISFIT_OF_A_REVERSED_START_PER_MPH = 0.1  # Most cars are handed over going forwards.
_MISFIT_OF_A_REVERSED_START = 0.8
_MISFIT_STILL_LIKELY = 1.0  # Above the best guess's.

_UNMEASURED_SHARES = (0.0, 0.5, 0.75, 1.0, 1.4, 2.0, 2.8, 3.8, 5.0)  # Of the likeliest delay.
_LIKELIEST = _UNMEASURED_SHARES.index(1.0)
_MOST_UNMEASURED_EXCESS_S = 0.5  # Over the likeliest delay, besides a frame.


def hill_memory_s(delay_s: float) -> float:
    return _HILL_MEMORY_S + _HILL_MEMORY_PER_DELAY * delay_s


def likely_delays_s(plant: Plant, lag_s: float | None, period_s: float) -> list[float]:
    """Return the delays to try. `lag_s` is from a frame to the car's turning, if it is measured."""
    if lag_s is None:  # A reply takes two drawn frames.
        likeliest_s = max(plant.delay_s, 0.1, 2 * period_s)
        most_s = likeliest_s + _MOST_UNMEASURED_EXCESS_S + period_s
        return [min(likeliest_s * share, most_s) for share in _UNMEASURED_SHARES]
    # The lag counts the car's slow turning, and up to a frame of waiting for the echo.
    most_s = max(lag_s, plant.delay_s)
    least_s = max(most_s - vehicle.CAR_LAG_S - period_s, 0.0)
    last = len(_UNMEASURED_SHARES) - 1
    return [least_s + (most_s - least_s) * at / last for at in range(last + 1)]


@dataclass(slots=True)
class _Guess:
    velocity_mph: float
    hill_mph_per_s: float
    misfit: float
    brake_error_mph_per_s: float = 0.0
    """What is put down to the brake, whose strength is only estimated."""


_misfit = attrgetter("misfit")


class Predictor:
    def __init__(
        self, plant: Plant, brake: BrakeEstimator, speed_mph: float, delays_s: list[float]
    ) -> None:
        self.plant = plant
        self.brake = brake
        self._throttles = Throttles()
        self._now_s = 0.0
        self._observed_s = 0.0
        self._speed_mph = speed_mph
        self.coming_mph = speed_mph
        """The velocity when a throttle that is sent now takes effect."""
        self.guess_afresh(delays_s)

    def guess_afresh(self, delays_s: list[float]) -> None:
        speed_mph = self._speed_mph
        doubt = min(_MISFIT_OF_A_REVERSED_START_PER_MPH * speed_mph, _MISFIT_OF_A_REVERSED_START)
        self._pairs = [[_Guess(speed_mph, 0, 0), _Guess(-speed_mph, 0, doubt)] for _ in delays_s]
        """For each delay, forwards and backwards."""
        self._moving_s = 0.0
        self._choose(delays_s)

    @property
    def hill_mph_per_s(self) -> float:
        """What the slope adds to the acceleration."""
        return self._best.hill_mph_per_s

    @property
    def velocity_mph(self) -> float:
        return math.copysign(self._speed_mph, self._best.velocity_mph)

    @property
    def is_direction_in_doubt(self) -> bool:
        backwards = min(guess.misfit for _, guess in self._pairs)
        forwards = min(guess.misfit for guess, _ in self._pairs)
        return abs(backwards - forwards) < _MISFIT_STILL_LIKELY

    def _predicted_mph(self) -> float:
        pedalling = self._throttles.mean(self._observed_s - self.delay_s, self._now_s)
        span_s = self.plant.effective_s(self._now_s + self.delay_s - self._observed_s)
        coming_mph = self._after(self._best, pedalling, span_s, self.brake.gain_mph_per_s)
        return coming_mph + self._best.brake_error_mph_per_s * span_s

    def observe(
        self, speed_mph: float, elapsed_s: float, sent: float, delays_s: list[float]
    ) -> None:
        """Take in one frame. `sent` is the throttle of `elapsed_s` ago."""
        self._throttles.add(self._now_s, sent)
        self._now_s += elapsed_s
        self._speed_mph = speed_mph
        self._moving_s += elapsed_s if speed_mph > 0 else 0.0
        if self._now_s - self._observed_s >= _SHORTEST_STEP_S:
            self._pairs = list(map(self._followed, self._pairs, delays_s))
            self._observed_s = self._now_s
            self._choose(delays_s)
            self.brake.observe(self._now_s, self.velocity_mph, self._throttles, self.delay_s)
        self.coming_mph = self._predicted_mph()

    def _choose(self, delays_s: list[float]) -> None:
        bests = [min(pair, key=_misfit) for pair in self._pairs]
        misfits = [
            guess.misfit + _MISFIT_OF_AN_UNLIKELY_DELAY * abs(at - _LIKELIEST)
            for at, guess in enumerate(bests)
        ]
        chosen = misfits.index(min(misfits))
        self._best = bests[chosen]
        self.delay_s = delays_s[chosen]

    def _followed(self, pair: list[_Guess], delay_s: float) -> list[_Guess]:
        """Each direction goes on from whichever guess of the same delay explains it best."""
        step_s = self._now_s - self._observed_s
        span_s = self.plant.effective_s(step_s)
        pedalling = self._throttles.mean(self._observed_s - delay_s, self._now_s - delay_s)
        fresh = -math.expm1(-step_s / hill_memory_s(delay_s))
        weight_s = step_s * min(self._moving_s / _HILL_UNKNOWN_FOR_S, 1.0) ** 2
        # Only what both have is forgotten, so that a direction stays sure.
        forgotten = -math.expm1(-step_s / _MISFIT_MEMORY_S) * min(map(_misfit, pair))
        expectations = [(guess, *self._expected_mph(guess, pedalling, span_s)) for guess in pair]
        followed = []
        for velocity_mph in (self._speed_mph, -self._speed_mph):
            followers = []
            for guess, lowest_mph, likeliest_mph, highest_mph in expectations:
                nearest_mph = min(max(velocity_mph, lowest_mph), highest_mph)
                surprise = (velocity_mph - nearest_mph) / span_s
                misfit = guess.misfit - forgotten
                is_turned = velocity_mph * guess.velocity_mph < 0
                if is_turned and abs(surprise) > 2 * vehicle.HARDEST_BRAKING_MPH_PER_S:
                    misfit += _MISFIT_OF_TURNING_ROUND
                    followers.append(_Guess(velocity_mph, -guess.hill_mph_per_s, misfit))
                    continue
                hill = guess.hill_mph_per_s + fresh * surprise
                hill = min(max(hill, -_STEEPEST_MPH_PER_S), _STEEPEST_MPH_PER_S)
                brake_error = guess.brake_error_mph_per_s
                brake_error += fresh * ((nearest_mph - likeliest_mph) / span_s - brake_error)
                misfit += min(weight_s * surprise**2, _MOST_MISFIT_OF_A_STEP)
                followers.append(_Guess(velocity_mph, hill, misfit, brake_error))
            followed.append(min(followers, key=_misfit))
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
