"""The speed law for walking pace and for standing. It has no clock and does no I/O.

The simulator has no brake that a script can use under 5 mph, so the car is held by its engine,
forwards or in reverse. That needs the direction of travel, and telemetry's speed has no sign.
So several guesses are followed at once, one for each direction and each likely delay. Each guess
predicts the next speed from the throttles sent, and the one that has been least surprised is used.
"""

import math
from dataclasses import dataclass

from clonedrive_controller.plant import Plant
from clonedrive_core.recording import vehicle
from clonedrive_core.recording.timeline import Timeline

# Clear of the brake, which the crawl cannot gauge.
FASTEST_CRAWL_MPH = vehicle.REVERSES_BELOW_MPH - 1.0
FOLLOWED_BELOW_MPH = 7.0  # A little over the speed at which the brake becomes a reverse gear.
_DELAYS_S = (0.0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.65, 0.85)  # To 3 frames a second.
_SHORTEST_STEP_S = 0.075  # Over less, the gaps between those delays would be the main surprise.
_STEEPEST_MPH_PER_S = vehicle.STEEPEST_SLOPE_MPH_PER_S + 1.5  # With room for a weaker engine.
_HILL_MEMORY_S = 0.15  # Short, as the steepest hill adds 1 mph in this time.
_MISFIT_MEMORY_S = 10.0  # Long enough to keep the delay while the car stands.
_HILL_UNKNOWN_FOR_S = 0.5  # After a start. Until then a surprise says little against a guess.
# A misfit is a squared surprise in acceleration, summed over time.
_MISFIT_PER_S_OF_DELAY = 1.0  # Favours the delay that the gateway measured.
_MISFIT_OF_TURNING_ROUND = 12.0  # Of a change of direction with no stop between, as off a wall.
_MISFIT_OF_A_REVERSED_START = 0.5  # Most cars are handed over going forwards.
_MISFIT_STILL_LIKELY = 0.5  # Above the best guess's.
_CLOSING_PER_S = 2.5  # How fast the speed closes on its target, with no delay.
_SLOWING_PER_S = 2.5  # How much each second of delay slows that.
_FIRMEST_SLOWING_MPH_PER_S = 3.0  # Gentle enough not to end in reverse if the delay is misjudged.


@dataclass(frozen=True)
class _Guess:
    delay_s: float
    velocity_mph: float
    hill_mph_per_s: float
    misfit: float


class CrawlLaw:
    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.reset()

    def reset(self) -> None:
        """Start again after a pause, in which the car may have been driven any way."""
        self._now_s = 0.0
        self._observed_s = 0.0
        self._moving_s = 0.0
        self._throttles = Timeline(-math.inf, 0.0)
        self._guesses: list[_Guess] = []
        self._was_fast = False

    @property
    def is_going_backwards(self) -> bool:
        return bool(self._guesses) and self._best.velocity_mph < 0

    @property
    def hill_mph_per_s(self) -> float:
        """What the slope adds to the acceleration."""
        return self._best.hill_mph_per_s if self._guesses else 0.0

    def observe(
        self, speed_mph: float, elapsed_s: float, sent: float, delay_s: float, hill_mph_per_s: float
    ) -> None:
        """Take in one frame.

        `sent` is the throttle of `elapsed_s` ago. The delay and the hill are first guesses.
        """
        self._throttles.add(self._now_s, sent)
        self._now_s += elapsed_s
        if speed_mph > 0:
            self._moving_s += elapsed_s
        if speed_mph >= FOLLOWED_BELOW_MPH:
            # A descent is felt through a brake of unknown strength. To overrate one means reverse.
            climb_mph_per_s = _within_hills(min(hill_mph_per_s, 0.0))
            self._guesses = [_Guess(delay_s, speed_mph, climb_mph_per_s, 0.0)]
            self._was_fast = True
        elif self._was_fast or not self._guesses:
            self._guesses = self._first_guesses(speed_mph, delay_s)
            self._was_fast = False
        elif self._now_s - self._observed_s >= _SHORTEST_STEP_S:
            self._guesses = self._next_guesses(speed_mph)
        else:
            return
        self._observed_s = self._now_s

    def throttle(self, target_mph: float) -> float:
        """The most forward that any likely guess asks for: to stop late is better than reverse."""
        best = self._best
        return max(
            self._throttle_for(guess, target_mph)
            for guess in self._guesses
            if guess.velocity_mph == best.velocity_mph
            and guess.misfit <= best.misfit + _MISFIT_STILL_LIKELY
        )

    def _throttle_for(self, guess: _Guess, target_mph: float) -> float:
        closing_per_s = _CLOSING_PER_S / (1 + _SLOWING_PER_S * guess.delay_s)
        coming_mph = self._velocity_after(guess, self._observed_s, self._now_s + guess.delay_s)
        wanted = max(closing_per_s * (target_mph - coming_mph), -_FIRMEST_SLOWING_MPH_PER_S)
        drag = self.plant.pole_per_s * coming_mph
        push = wanted + drag - guess.hill_mph_per_s
        return vehicle.within_full_scale(push / self.plant.gain_mph_per_s)

    @property
    def _best(self) -> _Guess:
        return min(self._guesses, key=lambda guess: guess.misfit)

    def _first_guesses(self, speed_mph: float, likely_delay_s: float) -> list[_Guess]:
        """Return guesses in pairs: forwards and backwards, for each delay."""
        guesses = []
        for delay_s in _DELAYS_S:
            misfit = _MISFIT_PER_S_OF_DELAY * abs(delay_s - likely_delay_s)
            guesses.append(_Guess(delay_s, speed_mph, self.hill_mph_per_s, misfit))
            misfit += _MISFIT_OF_A_REVERSED_START * speed_mph / FOLLOWED_BELOW_MPH
            guesses.append(_Guess(delay_s, -speed_mph, -self.hill_mph_per_s, misfit))
        return guesses

    def _next_guesses(self, speed_mph: float) -> list[_Guess]:
        """Advance the guesses.

        Each direction goes on from whichever guess of the same delay explains it best.
        """
        guesses = []
        for pair in zip(self._guesses[::2], self._guesses[1::2], strict=True):
            expected = [
                (guess, self._velocity_after(guess, self._observed_s, self._now_s))
                for guess in pair
            ]
            for velocity_mph in (speed_mph, -speed_mph):
                followers = [self._follow(guess, mph, velocity_mph) for guess, mph in expected]
                guesses.append(min(followers, key=lambda guess: guess.misfit))
        return guesses

    def _follow(self, guess: _Guess, expected_mph: float, velocity_mph: float) -> _Guess:
        elapsed_s = self._now_s - self._observed_s
        misfit = guess.misfit * math.exp(-elapsed_s / _MISFIT_MEMORY_S)
        surprise = (velocity_mph - expected_mph) / elapsed_s
        if abs(surprise) > 2 * vehicle.HARDEST_BRAKING_MPH_PER_S:
            misfit += _MISFIT_OF_TURNING_ROUND
            return _Guess(guess.delay_s, velocity_mph, guess.hill_mph_per_s, misfit)
        if self._may_have_braked(guess, velocity_mph):
            surprise = max(surprise, 0.0)  # The brake's strength is not known: any slowing fits.
        hill = guess.hill_mph_per_s - surprise * math.expm1(-elapsed_s / _HILL_MEMORY_S)
        weight = min(self._moving_s / _HILL_UNKNOWN_FOR_S, 1.0) ** 2
        misfit += weight * surprise**2 * elapsed_s
        return _Guess(guess.delay_s, velocity_mph, _within_hills(hill), misfit)

    def _may_have_braked(self, guess: _Guess, velocity_mph: float) -> bool:
        if max(guess.velocity_mph, velocity_mph) <= vehicle.REVERSES_BELOW_MPH:
            return False
        span_s = self._observed_s - guess.delay_s, self._now_s - guess.delay_s
        return self._throttles.mean(*span_s) < 0

    def _velocity_after(self, guess: _Guess, from_s: float, until_s: float) -> float:
        """Predict the velocity from the engine alone. Above 5 mph the brake only lowers it."""
        throttle = self._throttles.mean(from_s - guess.delay_s, until_s - guess.delay_s)
        push = self.plant.gain_mph_per_s * throttle + guess.hill_mph_per_s
        drag = self.plant.pole_per_s * guess.velocity_mph
        return guess.velocity_mph + (push - drag) * (until_s - from_s)


def _within_hills(mph_per_s: float) -> float:
    return min(max(mph_per_s, -_STEEPEST_MPH_PER_S), _STEEPEST_MPH_PER_S)
