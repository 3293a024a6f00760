"""How speed answers throttle: gain / (s + pole), after a delay."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from clonedrive_core.car import vehicle
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import MEGABYTE, read_bytes

PLANT_FORMAT_VERSION = 1
MAX_DELAY_S = 2.0
_LIMITS = {"gain": (0.1, 1000.0), "pole": (0.0, 10.0), "delay": (0.0, MAX_DELAY_S)}


@dataclass(frozen=True)
class Plant:
    gain_mph_per_s: float
    pole_per_s: float
    delay_s: float = 0.0

    def holding_throttle(self, speed_mph: float) -> float:
        return speed_mph * self.pole_per_s / self.gain_mph_per_s

    def effective_s(self, seconds: float) -> float:
        """Return what a time amounts to at its first acceleration, which drag then wears down."""
        pole_per_s = self.pole_per_s
        return -math.expm1(-pole_per_s * seconds) / pole_per_s if pole_per_s else seconds

    def as_json(self) -> dict[str, float]:
        values = (self.gain_mph_per_s, self.pole_per_s, self.delay_s)
        return {"format_version": PLANT_FORMAT_VERSION, **dict(zip(_LIMITS, values, strict=True))}


PLANTS = {
    "measured": Plant(vehicle.SPEED_GAIN_MPH_PER_S, vehicle.SPEED_POLE_PER_S),
    "delayed": Plant(23.12, 0.2235, delay_s=0.5),
}


def load_plant(name_or_file: str) -> Plant:
    if name_or_file in PLANTS:
        return PLANTS[name_or_file]
    path = Path(name_or_file)
    if not path.exists():
        raise UserError(f"no plant {name_or_file!r}; give a file, {' or '.join(PLANTS)}")
    try:
        stored = json.loads(read_bytes(path, MEGABYTE))
    except (ValueError, RecursionError) as error:
        raise UserError(f"{path} is not JSON: {error}") from error
    if not isinstance(stored, dict):
        raise UserError(f"{path} is no plant file: it needs gain, pole and delay")
    if stored.get("format_version", PLANT_FORMAT_VERSION) != PLANT_FORMAT_VERSION:
        raise UserError(f"{path} is in a newer format; upgrade clonedrive")
    try:
        return plant_from(stored)
    except UserError as error:
        raise UserError(f"{path}: {error}") from error


def plant_from(stored: dict[str, Any]) -> Plant:
    """Build one from its `gain`, `pole` and `delay`, each checked."""
    for key, (low, high) in _LIMITS.items():
        if type(stored.get(key)) not in (int, float) or not low <= stored[key] <= high:
            raise UserError(f"{key} must be a number from {low:g} to {high:g}")
    return Plant(*(float(stored[key]) for key in _LIMITS))
