"""PI gains: worked out from a plant and its lag, named, or given outright."""

from dataclasses import dataclass
from typing import NamedTuple

from clonedrive_controller.plant import Plant
from clonedrive_controller.settings import TuningName

USUAL_DELAY_S = 0.1  # From a frame to its throttle, which no recording shows.
USUAL_PERIOD_S = 0.05  # Between frames.

# The loop's two poles with no lag. The set speed's weight cancels the second.
_FOLLOWING_PER_S = 8.0  # How fast it closes on the set speed.
_REJECTING_PER_S = 3.5  # How fast the integral takes up a hill.
_SLOWING_PER_DELAY_S = 2.5  # How much each second of the link's delay slows both.
_SLOWING_PER_PERIOD_S = 4.0
_SLOWING_PER_OWN_DELAY_S = 6.0


class Gains(NamedTuple):
    kp_per_mph: float
    ki_per_mph_s: float
    set_speed_weight: float = 1.0
    """The share of the set speed that the proportional term sees."""


_NAMED = {
    "published": Gains(0.053166, 0.011771),
    "stock": Gains(0.1, 0.002 * 20),  # 0.002 a frame, at 20 frames a second.
}


@dataclass(frozen=True)
class Tuning:
    """What a user chooses. `kp` and `ki` replace the gains that the name gives."""

    plant: Plant
    name: TuningName = "auto"
    kp: float | None = None
    ki: float | None = None

    @property
    def is_plain(self) -> bool:
        """The named loops are as their authors ran them, with no predictor and no anti-windup."""
        return self.name in _NAMED

    @property
    def usual_delay_s(self) -> float:
        return max(self.plant.delay_s, USUAL_DELAY_S)

    @property
    def usual_gains(self) -> Gains:
        return self.gains(self.usual_delay_s, USUAL_PERIOD_S)

    def gains(self, delay_s: float, period_s: float) -> Gains:
        """Return the gains for a car whose throttle acts `delay_s` after each frame."""
        named = _NAMED.get(self.name) or self._placed(delay_s, period_s)
        if self.kp is None and self.ki is None:
            return named
        return Gains(
            named.kp_per_mph if self.kp is None else self.kp,
            named.ki_per_mph_s if self.ki is None else self.ki,
        )

    def _placed(self, delay_s: float, period_s: float) -> Gains:
        """Place two real poles, so that a step is answered with no overshoot.

        The predictor takes the delay out of the loop. The link's part of it is only an estimate,
        and what that may have wrong limits the speed.
        """
        link_s = max(delay_s - self.plant.delay_s, 0.0)
        slowing = 1 + _SLOWING_PER_DELAY_S * link_s + _SLOWING_PER_PERIOD_S * period_s
        following_per_s = _FOLLOWING_PER_S / slowing
        slowing += _SLOWING_PER_OWN_DELAY_S * self.plant.delay_s  # A hill shows only after it.
        rejecting_per_s = max(_REJECTING_PER_S / slowing, self.plant.pole_per_s)
        crossover_per_s = following_per_s + rejecting_per_s - self.plant.pole_per_s
        return Gains(
            kp_per_mph=crossover_per_s / self.plant.gain_mph_per_s,
            ki_per_mph_s=following_per_s * rejecting_per_s / self.plant.gain_mph_per_s,
            set_speed_weight=following_per_s / crossover_per_s,
        )
