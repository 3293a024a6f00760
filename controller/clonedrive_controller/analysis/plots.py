"""Images of a plant and its loop: data against fit, Bode plot with margins, and the step."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from clonedrive_controller.analysis.identification import Identification
from clonedrive_controller.analysis.manoeuvre import SETTLED_BAND, StepResponse, step_from_rest
from clonedrive_controller.analysis.margins import (
    FREQUENCIES_RAD_PER_S,
    Margins,
    loop_response,
    margins,
)
from clonedrive_controller.analysis.speed_log import SpeedLog
from clonedrive_controller.control.tuning import Gains, Tuning
from clonedrive_core.plumbing.figures import BLUE, GREY, ORANGE, as_png, panels

_SECONDS_SHOWN = 90
_FAINTEST_GAIN = 1e-6  # A loop with no gain has no decibels.


@dataclass(frozen=True)
class Performance:
    """The performance of one loop on the identified car."""

    gains: Gains
    loop: np.ndarray
    margins: Margins
    step: StepResponse

    @classmethod
    def of(cls, tuning: Tuning) -> "Performance":
        step = step_from_rest(tuning, replace(tuning.plant, delay_s=tuning.usual_delay_s))
        return cls(tuning.usual_gains, loop_response(tuning), margins(tuning), step)

    def as_json(self) -> dict[str, float | None]:
        """A figure that it does not have, as when it never settles, is None."""
        figures = {
            "kp": self.gains.kp_per_mph,
            "ki": self.gains.ki_per_mph_s,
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
            "gains": f"kp {self.gains.kp_per_mph:.3f}, ki {self.gains.ki_per_mph_s:.3f}",
            "margins": f"{self.margins.gain_db:.1f} dB, {self.margins.phase_deg:.0f} degrees",
            "step": f"{settling}, overshoots {self.step.overshoot_percent:.1f} %",
        }


def draw_identification(
    log: SpeedLog, found: Identification, ours: Performance, yours: Performance | None = None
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

    loops = [("tuned", BLUE, ours)]
    if yours:
        loops.append(("yours", ORANGE, yours))
    for name, colour, performance in loops:
        words = performance.in_words()
        gain_db = 20 * np.log10(np.maximum(abs(performance.loop), _FAINTEST_GAIN))
        phase_deg = np.degrees(np.unwrap(np.angle(performance.loop)))
        label = f"{name}: gain margin {performance.margins.gain_db:.1f} dB"
        magnitude.semilogx(FREQUENCIES_RAD_PER_S, gain_db, color=colour, label=label)
        label = f"{name}: phase margin {performance.margins.phase_deg:.0f} degrees"
        phase.semilogx(FREQUENCIES_RAD_PER_S, phase_deg, color=colour, label=label)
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
