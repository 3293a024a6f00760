"""The simulator's lake and jungle: a layout with hills, widths and places, read from a table.

In `courses/NAME.toml`, distances along the road are as on a map, and right is positive:

    bends      length, and how many degrees it turns over that
    heights    along, and height; the road runs straight between them, with the corners rounded
    widths     along, and width
    banks      at even steps along, the ground's height above the road at each of `bank_offsets`
    places     name, from, to, and the side: 0 is both. A verdict uses these names
    roadside   the same for what is only seen; a row of things has its offset in place of the side
    plants     name, how many to scatter, and their least and greatest distance from the road
    boulders   along, offset, radius, height
"""

import math
import tomllib
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from clonedrive_core.proving_ground.track.layout import Kind, Layout
from clonedrive_core.recording.frames import Floats

COURSES: tuple[Kind, ...] = ("lake", "jungle")
FIRST_ALTERED_SEED = 100
"""Lower seeds change only the scenery. From here on, they also stretch and reshape the course."""
_STEP_M = 0.25
_CREST_ROUNDING_M = 2.0  # About the car's wheelbase, which rides over a corner.


class Feature(NamedTuple):
    name: str
    start_m: float
    end_m: float
    side: float

    def holds(self, along_m: Floats, right_m: Floats) -> np.ndarray:
        return (self.start_m <= along_m) & (along_m <= self.end_m) & (right_m * self.side >= 0)


class Course(Layout):
    def __init__(self, kind: Kind, seed: int) -> None:
        file = Path(__file__).with_name("courses") / f"{kind}.toml"
        table = tomllib.loads(file.read_text(encoding="utf-8"))
        outline = _outline(table["heading_deg"], table["bends"])
        random = np.random.default_rng(seed)
        measured_m = _STEP_M * len(outline)
        self.is_altered = seed >= FIRST_ALTERED_SEED
        super().__init__(kind, seed, _altered(outline, random) if self.is_altered else outline)
        stretch = self.length_m / measured_m
        self.places, self.roadside = (
            [Feature(name, a * stretch, b * stretch, side) for name, a, b, side in table[key]]
            for key in ("places", "roadside")
        )
        self.boulders: list[list[float]] = table["boulders"]
        self.plants: list[tuple[str, int, float, float]] = table["plants"]
        self.bank_offsets_m = np.array(table["bank_offsets"])
        self.banks_m = np.array(table["banks"])

        self._along_m = np.arange(len(self._points)) * self._spacing_m
        heights_m, widths_m = (
            np.interp(self._along_m / stretch, at_m, values_m, period=measured_m)
            for at_m, values_m in (np.transpose(table[key]) for key in ("heights", "widths"))
        )
        if self.is_altered:
            heights_m *= stretch * random.choice([-1, 1]) * random.uniform(0.6, 1.15)
            widths_m *= random.uniform(0.9, 1.06)
            self.banks_m = np.roll(self.banks_m, random.integers(len(self.banks_m)), axis=0)
        rounding = _CREST_ROUNDING_M / self._spacing_m
        lapped = cv2.GaussianBlur(np.tile(heights_m, 3)[None], (0, 0), rounding, sigmaY=0.1)[0]
        self._heights_m = np.split(lapped, 3)[1]  # Of three laps, so that it joins up.
        self._half_widths_m = widths_m / 2
        self._grades = np.split(np.gradient(lapped, self._spacing_m), 3)[1]

    def half_width_at(self, along_m: float) -> float:
        return float(self._half_widths_m[self._index(along_m)])

    def grade_at(self, along_m: float) -> float:
        return float(self._grades[self._index(along_m)])

    def place_at(self, along_m: float) -> str:
        return next((p.name for p in self.places if p.start_m <= along_m <= p.end_m), "")

    def heights_m(self, along_m: Floats | float) -> Floats:
        return np.asarray(np.interp(along_m, self._along_m, self._heights_m))

    def half_widths_m(self, along_m: Floats) -> Floats:
        return np.asarray(np.interp(along_m, self._along_m, self._half_widths_m))


def _outline(heading_deg: float, bends: list[list[float]]) -> np.ndarray:
    ends_m, turned_deg = np.cumsum([[0, heading_deg], *bends], axis=0).T
    middles_m = np.arange(_STEP_M / 2, ends_m[-1], _STEP_M)
    steps = _STEP_M * np.exp(1j * np.radians(np.interp(middles_m, ends_m, turned_deg)))
    points = np.cumsum(np.append(0, steps[:-1]) - steps.mean())  # So that it closes exactly.
    return np.asarray(points - points.mean())


def _altered(outline: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The whole plane is rippled, so that roads that did not cross still do not."""
    points = outline * random.uniform(1.0, 1.25)
    for wavelength_m in (400, 250, 160):
        across = np.exp(1j * random.uniform(0, math.tau))
        phase = math.tau * ((points / across).real / wavelength_m + random.random())
        points = points + 1j * across * wavelength_m**2 / 9000 * np.sin(phase)
    return np.asarray(points)
