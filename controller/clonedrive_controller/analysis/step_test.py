"""A throttle sequence to identify the car by, played while the model steers."""

from dataclasses import dataclass, field
from pathlib import Path

from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import check_output

STEP_TEST_S = 60.0
# Throttle, and how long it lasts at the most. Coasting shows the pole, and the steps the gain.
_STEPS = ((0.0, 1.0), (0.5, 2.0), (0.1, 3.0), (0.3, 3.0), (0.0, 4.0), (0.4, 1.5), (0.15, 3.0))
_CEILING_MPH = 20.0  # Leaves room under the cap for a strong car with half a second of delay.


@dataclass
class StepTest:
    rows: list[tuple[float, float, float]] = field(default_factory=list)
    """Time, throttle and speed."""
    _step: int = 0
    _step_began_s: float = 0.0
    _began_s: float | None = None

    @property
    def is_finished(self) -> bool:
        return bool(self.rows) and self.rows[-1][0] >= STEP_TEST_S

    def throttle(self, speed_mph: float, now_s: float, overridden_throttle: float | None) -> float:
        if self._began_s is None:
            self._began_s = now_s
        time_s = now_s - self._began_s
        if overridden_throttle is not None and self.rows:
            self.rows[-1] = (self.rows[-1][0], overridden_throttle, self.rows[-1][2])

        throttle, lasts_s = _STEPS[self._step]
        while time_s - self._step_began_s >= lasts_s or (throttle > 0 and speed_mph > _CEILING_MPH):
            self._step = (self._step + 1) % len(_STEPS)
            self._step_began_s = time_s
            throttle, lasts_s = _STEPS[self._step]
        self.rows.append((time_s, throttle, speed_mph))
        return throttle

    def as_csv(self) -> str:
        lines = (f"{time:.4f},{throttle:.4f},{speed:.4f}\n" for time, throttle, speed in self.rows)
        return "time,throttle,speed\n" + "".join(lines)


def check_new_step_test(path: Path) -> None:
    if path.exists():
        raise UserError(f"{path} exists; choose another name for the step test")
    check_output(path, force=False)
