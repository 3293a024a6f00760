"""Images of a plant and its loop: data against fit, Bode plot with margins, and the step."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from clonedrive_controller.identification import Identification
from clonedrive_controller.manoeuvre import SETTLED_BAND, StepResponse, step_from_rest
from clonedrive_controller.speed_log import SpeedLog
from clonedrive_controller.tuning import Tuning
from clonedrive_core.plumbing.figures import BLUE, GREY, ORANGE, as_png, panels

_FREQUENCIES_RAD_PER_S = np.logspace(-2, 1.6, 1500)
_SECONDS_SHOWN = 90
_FAINTEST_GAIN = 1e-6  # A loop with no gain has no decibels.
_HALF_FRAME_S = 0.025  # Holding a command for a frame, at 20 a second, delays it by half of one.


@dataclass(frozen=True)
class Margins:
    gain_db: float
    phase_deg: float
    crossover_rad_per_s: float


def loop_response(tuning: Tuning) -> np.ndarray:
    """The open loop, predictor included, on a car with the delay that the tuning expects."""
    s = 1j * _FREQUENCIES_RAD_PER_S
    plant = tuning.plant
    undelayed = (tuning.kp_per_mph + tuning.ki_per_mph_s / s) * plant.gain_mph_per_s
    undelayed /= s + plant.pole_per_s
    predictor = 1 + undelayed * (1 - np.exp(-s * tuning.predicted_delay_s))
    delay_s = max(plant.delay_s, tuning.predicted_delay_s) + _HALF_FRAME_S
    return np.asarray(undelayed * np.exp(-s * delay_s) / predictor)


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
        where_it_falls(gain_db, _FREQUENCIES_RAD_PER_S),
    )


@dataclass(frozen=True)
class Performance:
    """The performance of one loop on the identified car."""

    tuning: Tuning
    loop: np.ndarray
    margins: Margins
    step: StepResponse

    @classmethod
    def of(cls, tuning: Tuning, like: Tuning | None = None) -> "Performance":
        """Measure a tuning.

        With `like`, the car has the delay which that one allows for, so that both compare.
        """
        delay_s = max(tuning.plant.delay_s, (like or tuning).predicted_delay_s)
        delayed = replace(tuning, plant=replace(tuning.plant, delay_s=delay_s))
        step = step_from_rest(tuning, delayed.plant)
        return cls(tuning, loop_response(delayed), margins(delayed), step)

    def as_json(self) -> dict[str, float | None]:
        """A figure that it does not have, as when it never settles, is None."""
        figures = {
            "kp": self.tuning.kp_per_mph,
            "ki": self.tuning.ki_per_mph_s,
            "settling_s": self.step.settling_s,
            "overshoot_percent": self.step.overshoot_percent,
            "gain_margin_db": self.margins.gain_db,
            "phase_margin_deg": self.margins.phase_deg,
        }
        return {name: value if math.isfinite(value) else None for name, value in figures.items()}

    def in_words(self) -> dict[str, str]:
        settling = f"settles in {self.step.settling_s:.2f} s"
        if math.isinf(self.step.settling_s):
            settling = f"has not settled after {self.step.time_s[-1]:.0f} s"
        return {
            "gains": f"kp {self.tuning.kp_per_mph:.3f}, ki {self.tuning.ki_per_mph_s:.3f}",
            "margins": f"{self.margins.gain_db:.1f} dB, {self.margins.phase_deg:.0f} degrees",
            "step": f"{settling}, overshoots {self.step.overshoot_percent:.1f} %",
        }


def draw_identification(
    log: SpeedLog, found: Identification, tuning: Tuning, yours: Performance | None = None
) -> bytes:
    figure, (data, magnitude, step, phase) = panels(2, 2, 13, 7.5)
    plant = found.plant
    figure.suptitle(
        f"{plant.gain_mph_per_s:.2f} / (s + {plant.pole_per_s:.3f}), delay {plant.delay_s:.2f} s"
    )
    data.plot(log.time_s, log.speed_mph, color=GREY, label="logged speed", linewidth=2.5)
    data.plot(log.time_s, found.fitted_mph, color=BLUE, label="fit", linewidth=1)
    data.plot(log.time_s, 10 * log.throttle, color=ORANGE, label="throttle x 10", linewidth=0.6)
    data.set(xlabel="s", ylabel="mph", title=f"Fit on held-out data: {found.fit_percent:.0f} %")
    data.set_xlim(log.time_s[0], min(log.time_s[-1], log.time_s[0] + _SECONDS_SHOWN))
    data.legend(loc="upper left")

    loops = [("tuned", BLUE, Performance.of(tuning))]
    if yours:
        loops.append(("yours", ORANGE, yours))
    for name, colour, performance in loops:
        words = performance.in_words()
        gain_db = 20 * np.log10(np.maximum(abs(performance.loop), _FAINTEST_GAIN))
        phase_deg = np.degrees(np.unwrap(np.angle(performance.loop)))
        label = f"{name}: gain margin {performance.margins.gain_db:.1f} dB"
        magnitude.semilogx(_FREQUENCIES_RAD_PER_S, gain_db, color=colour, label=label)
        label = f"{name}: phase margin {performance.margins.phase_deg:.0f} degrees"
        phase.semilogx(_FREQUENCIES_RAD_PER_S, phase_deg, color=colour, label=label)
        for panel in (magnitude, phase):
            panel.axvline(performance.margins.crossover_rad_per_s, color=colour, linestyle=":")
        draw_step(step, performance.step, colour, f"{name} ({words['gains']}): {words['step']}")
    magnitude.set(ylabel="dB", title="Open loop: gain")
    magnitude.axhline(0, color=GREY)
    phase.set(xlabel="rad/s", ylabel="degrees", ylim=(-360, 0), title="Open loop: phase")
    phase.axhline(-180, color=GREY)
    step.set_title("A start from rest")
    step.legend(loc="lower right")
    for panel in (magnitude, phase):
        panel.legend(loc="lower left")
    return as_png(figure)


def draw_step(panel: Any, response: StepResponse, colour: str, label: str) -> None:
    band = response.set_speed_mph * (1 + np.array([-SETTLED_BAND, SETTLED_BAND]))
    panel.axhspan(*band, color=GREY, alpha=0.15, linewidth=0)
    panel.plot(response.time_s, response.speed_mph, color=colour, label=label)
    panel.set(xlabel="s", ylabel="mph", xlim=(0, 8))
