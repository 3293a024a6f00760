"""PI gains: placed from a plant, named, or given outright."""

from dataclasses import dataclass, replace

from clonedrive_controller.plant import Plant
from clonedrive_controller.settings import TuningName

_USUAL_LINK_DELAY_S = 0.1  # From a frame to its throttle, which no recording shows.
_CROSSOVER_PER_S = 4.4  # How fast the loop answers: quick, and stable with that delay.
_HILL_REJECTION_PER_S = 1.3  # How fast the integral takes up a hill.
# Stable with 0.5 s of delay that the predictor does not know of, but the steepest hills get ahead.
_GENTLE_CROSSOVER_PER_S = 2.2
_GENTLE_HILL_REJECTION_PER_S = 0.35
# A long delay is the plant's own, and so is known to within 0.17 s; one radian is spent on that.
_LONG_DELAY_S = 0.33
_LONG_DELAY_CROSSOVER_PER_S = 1 / 0.17


@dataclass(frozen=True)
class Tuning:
    plant: Plant
    kp_per_mph: float
    ki_per_mph_s: float
    set_speed_weight: float = 1.0
    """The share of the set speed that the proportional term sees."""
    predicted_delay_s: float = 0.0
    anti_windup: bool = True
    gentler: "Tuning | None" = None
    """To fall back on if the speed swings."""
    follows_lag: bool = False
    """Whether the lag, once measured, hands the car to `LagLaw`."""


def tune(plant: Plant) -> Tuning:
    """Place two poles: a fast one that follows the set speed, and a slow one that rejects hills.

    The set speed's weight cancels the slow pole, so a step is answered with no overshoot. The
    predictor takes the known delay out of the loop; what it may have wrong limits the speed.
    No gains both hold steep hills and bear the worst link, so there is a gentler second set.
    """
    delay_s = max(plant.delay_s, _USUAL_LINK_DELAY_S)
    if delay_s >= _LONG_DELAY_S:
        return _placed(plant, delay_s, _LONG_DELAY_CROSSOVER_PER_S, _GENTLE_HILL_REJECTION_PER_S)
    gentle = _placed(plant, delay_s, _GENTLE_CROSSOVER_PER_S, _GENTLE_HILL_REJECTION_PER_S)
    return replace(_placed(plant, delay_s, _CROSSOVER_PER_S, _HILL_REJECTION_PER_S), gentler=gentle)


def _placed(plant: Plant, delay_s: float, crossover_per_s: float, slow_per_s: float) -> Tuning:
    slow_per_s = max(slow_per_s, plant.pole_per_s)
    fast_per_s = crossover_per_s + plant.pole_per_s - slow_per_s
    return Tuning(
        plant,
        kp_per_mph=crossover_per_s / plant.gain_mph_per_s,
        ki_per_mph_s=fast_per_s * slow_per_s / plant.gain_mph_per_s,
        set_speed_weight=fast_per_s / crossover_per_s,
        predicted_delay_s=delay_s,
        follows_lag=True,
    )


def choose_tuning(
    plant: Plant, name: TuningName = "auto", kp: float | None = None, ki: float | None = None
) -> Tuning:
    """The named tunings are the plain loops that their authors ran. `kp` and `ki` override."""
    tuning = {
        "auto": tune(plant),
        "published": Tuning(plant, 0.053166, 0.011771, anti_windup=False),
        "stock": Tuning(plant, 0.1, 0.002 * 20, anti_windup=False),  # 0.002 a frame, 20 a second.
    }[name]
    if kp is None and ki is None:
        return tuning
    return replace(
        tuning,
        kp_per_mph=tuning.kp_per_mph if kp is None else kp,
        ki_per_mph_s=tuning.ki_per_mph_s if ki is None else ki,
        set_speed_weight=1.0,
        gentler=None,
        follows_lag=False,
    )
