"""Fitting the car's speed response to a log, and tuning the loop for it."""

import json
from dataclasses import dataclass
from pathlib import Path

from clonedrive.output import warn
from clonedrive_controller.analysis.identification import Identification, identify
from clonedrive_controller.analysis.plots import Performance, draw_identification
from clonedrive_controller.analysis.speed_log import read_speed_log
from clonedrive_controller.control.tuning import Tuning
from clonedrive_core.plumbing.files import check_output, write_atomically
from clonedrive_core.plumbing.naming import first_free_name


@dataclass(frozen=True)
class Identified:
    found: Identification
    ours: Performance
    yours: Performance | None
    """With the user's own gains."""

    def as_json(self) -> dict[str, object]:
        """Return the result as JSON, which is also the plant file."""
        facts: dict[str, object] = {
            **self.found.plant.as_json(),
            "fit_percent": self.found.fit_percent,
            "error_rms_mph": self.found.error_rms_mph,
            "seconds_fitted": self.found.seconds_fitted,
            "seconds_held_out": self.found.seconds_held_out,
            "kp": self.ours.gains.kp_per_mph,
            "ki": self.ours.gains.ki_per_mph_s,
        }
        if self.yours:
            facts |= {"ours": self.ours.as_json(), "yours": self.yours.as_json()}
        return facts


def identify_car(
    log_path: Path,
    out: Path | None,
    *,
    period_s: float | None,
    kp: float | None,
    ki: float | None,
    force: bool,
) -> Identified:
    """Fit a plant to a log. With `out`, it writes the plant file, and its plot beside it."""
    if out:
        check_output(out, force)
        check_output(plot_beside(out), force)
    log = read_speed_log(log_path, period_s)
    warn(log.warnings)
    found = identify(log)
    ours = Performance.of(Tuning(found.plant))
    yours = None
    if kp is not None or ki is not None:  # A plain PI loop, as a script has it.
        yours = Performance.of(Tuning(found.plant, "stock", kp or 0.0, ki or 0.0))
    identified = Identified(found, ours, yours)
    if out:
        write_atomically(out, json.dumps(identified.as_json(), indent=2) + "\n")
        write_atomically(plot_beside(out), draw_identification(log, found, ours, yours))
    return identified


def plot_beside(plant_file: Path) -> Path:
    return plant_file.with_suffix(".png")


def unused_plant_file() -> Path:
    def is_taken(stem: str) -> bool:
        path = Path(f"{stem}.json")
        return path.exists() or plot_beside(path).exists()

    return Path(f"{first_free_name('plant', is_taken)}.json")
