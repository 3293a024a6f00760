"""The loop in the frequency domain, with its predictor, and how far it is from swinging."""

import math
from dataclasses import dataclass

import numpy as np

from clonedrive_controller.control.predictor import hill_memory_s
from clonedrive_controller.control.tuning import USUAL_PERIOD_S, Tuning

FREQUENCIES_RAD_PER_S = np.logspace(-2, 1.8, 1500)
_HOLD_S = USUAL_PERIOD_S / 2  # Holding a command for a frame delays it by half of one.


@dataclass(frozen=True)
class Margins:
    gain_db: float
    phase_deg: float
    crossover_rad_per_s: float


def loop_response(tuning: Tuning) -> np.ndarray:
    """Return the loop, opened at the throttle, on a car with the tuning's usual delay."""
    s = 1j * FREQUENCIES_RAD_PER_S
    plant = tuning.plant
    delay_s = tuning.usual_delay_s
    law = tuning.usual_gains.kp_per_mph + tuning.usual_gains.ki_per_mph_s / s
    car = plant.gain_mph_per_s / (s + plant.pole_per_s) * np.exp(-s * (delay_s + _HOLD_S))
    if tuning.is_plain:
        return np.asarray(law * car)

    # The predicted speed is from_speed x the speed, plus from_throttle x the throttle.
    span_s = plant.effective_s(delay_s)
    hill = span_s / (1 + s * hill_memory_s(delay_s))
    late = np.exp(-s * delay_s)
    from_speed = 1 - plant.pole_per_s * span_s + hill * (s + plant.pole_per_s)
    from_throttle = plant.gain_mph_per_s * (span_s * (1 - late) / (s * delay_s) - hill * late)
    return np.asarray(law * from_speed * car / (1 + law * from_throttle * np.exp(-s * _HOLD_S)))


def margins(tuning: Tuning) -> Margins:
    """Read off where the loop's gain first falls through 1, and its phase through -180 degrees."""
    loop = loop_response(tuning)
    gain_db = 20 * np.log10(abs(loop))
    spare_deg = 180 + np.degrees(np.unwrap(np.angle(loop)))

    def where_it_falls(falling: np.ndarray, values: np.ndarray) -> float:
        for at in np.flatnonzero((falling[:-1] > 0) & (falling[1:] <= 0))[:1]:
            return float(np.interp(0, falling[[at + 1, at]], values[[at + 1, at]]))
        return math.nan

    return Margins(
        -where_it_falls(spare_deg, gain_db),
        where_it_falls(gain_db, spare_deg),
        where_it_falls(gain_db, FREQUENCIES_RAD_PER_S),
    )
