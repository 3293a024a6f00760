"""The colours and the light of the lake and the jungle.

Colours are as the camera sees them on level ground in the sun. They were fitted to two things at
once: real frames of the same spots, and the steering of public models that lap the real tracks.
After any change, run the benchmark `claims` as well as `gap`: a closer likeness to frames
from the middle of the road can make models lose it from the side.
"""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import cv2
import numpy as np

from clonedrive_core.proving_ground.track.course import Course
from clonedrive_core.recording.frames import Floats, Image

Colour = tuple[float, float, float]


@dataclass(frozen=True)
class Palette:
    asphalt: Colour
    line: Colour
    grass: Colour
    rock: Colour
    leaves: Colour
    zenith: Colour
    horizon: Colour
    bonnet: Colour
    shade: Colour
    """The share of the light that is left out of the sun."""
    sun: tuple[float, float]
    """Its bearing and its height, in degrees."""
    grain: float
    """How mottled the road is."""
    roughness: float
    """How mottled the land is."""
    sand: Colour = (170, 132, 84)
    water: Colour = (150, 174, 190)
    concrete: Colour = (232, 228, 200)
    kerb: Colour = (240, 140, 128)
    cobbles: Colour = (140, 126, 114)
    shine: Colour = (0, 0, 0)
    """What the road gains where it mirrors the sun."""
    sheen: Colour = (0, 0, 0)
    """What it gains far off, where it is seen at a glancing angle."""
    glow: Colour = (0, 0, 0)
    """What it gains with the sun behind the camera."""
    smear: float = 0.5
    """How far a marking in the distance is blurred across the road, for its blur along it."""
    streaks: float = 0.05
    """How streaked the road is, along its length."""
    specks: float = 0.0
    """How brightly the road's stones glint, near the car."""
    wear: float = 0.0
    """How much darker the middle of a lane is."""
    crags: float = 0.09
    """How streaked a cliff is."""

    @property
    def toward_sun(self) -> Floats:
        """A unit vector: the map's x and y, and up."""
        bearing, height = map(math.radians, self.sun)
        level = math.cos(height)
        return np.array([level * math.cos(bearing), level * math.sin(bearing), math.sin(height)])


_PALETTES = {
    "lake": Palette(
        asphalt=(102, 100, 88),
        line=(187, 163, 58),
        grass=(135, 119, 49),
        rock=(151, 154, 127),
        leaves=(44, 51, 26),
        zenith=(94, 119, 160),
        horizon=(186, 210, 224),
        bonnet=(142, 130, 105),
        shade=(0.31, 0.35, 0.42),
        sun=(-9, 37),
        grain=0.187,
        streaks=0.056,
        specks=0.3,
        roughness=0.06,
        sand=(164, 140, 83),
        water=(165, 192, 195),
        concrete=(219, 214, 170),
        kerb=(220, 124, 105),
        cobbles=(142, 130, 125),
        shine=(56, 48, 42),
        sheen=(36, 41, 32),
        smear=0.5,
    ),
    "jungle": Palette(
        asphalt=(135, 131, 133),
        line=(218, 218, 217),
        grass=(110, 118, 81),
        rock=(96, 98, 73),
        leaves=(72, 80, 46),
        zenith=(92, 117, 158),
        horizon=(172, 198, 222),
        bonnet=(118, 114, 105),
        shade=(0.34, 0.37, 0.38),
        sun=(37, 49),
        grain=0.025,
        roughness=0.08,
        shine=(23, 21, 10),
        sheen=(40, 45, 34),
        glow=(18, 19, 15),
        smear=1.12,
        streaks=0.006,
        wear=0.12,
        crags=0.28,
    ),
}


def palette_of(course: Course, random: np.random.Generator) -> Palette:
    """Seed 0 has the simulator's own. The others vary it, so that a model learns the road."""
    palette = _PALETTES[course.kind]
    if course.seed == 0:
        return palette
    spread = 0.2 if course.is_altered else 0.1
    changed: dict[str, Any] = {
        field.name: colour * np.exp(random.normal(0, spread) + random.normal(0, spread / 4, 3))
        for field in fields(palette)
        if np.shape(colour := getattr(palette, field.name)) == (3,)
    }
    sun = random.uniform(0, 360), random.uniform(35, 65)
    return replace(palette, **changed, sun=sun, grain=palette.grain * random.uniform(0.5, 1.5))


def noise(random: np.random.Generator, shape: tuple[int, ...], grain_px: float) -> np.ndarray:
    """Smooth, with a standard deviation near 1."""
    coarse = random.standard_normal([math.ceil(side / grain_px) + 1 for side in shape], np.float32)
    return cv2.resize(coarse, shape[::-1], interpolation=cv2.INTER_CUBIC)


def as_bytes(colours: np.ndarray) -> Image:
    return np.asarray(np.clip(colours, 0, 255), dtype=np.uint8)
