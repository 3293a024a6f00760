"""What stands by the road, as images that stand upright and face the camera."""

import math
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import ArrayLike

from clonedrive_core.proving_ground.rendering.palette import Palette
from clonedrive_core.recording.frames import Image

_SIDE_PX = 64
_BLACK = (14, 17, 19)
_BARK = (70, 58, 42)


class Size(NamedTuple):
    width_m: float
    height_m: float
    gap_m: float
    """From one to the next, in a row of them."""
    is_built: bool = True
    """Plants differ in size, and stand on the land. What is built is level with the road."""
    sunk_m: float = 0.0


SIZES = {
    "tree": Size(11.2, 17.2, 12.0, is_built=False),
    "grove": Size(48.0, 18.0, 40.0, is_built=False),
    "palm": Size(6.5, 6.0, 10.0, is_built=False),
    "bush": Size(6.0, 2.23, 7.0, is_built=False),
    "tufts": Size(4.5, 0.72, 3.5, is_built=False),
    "post": Size(0.45, 2.28, 2.4),
    "fence": Size(1.0, 0.6, 6.0),
    "sign": Size(0.9, 1.8, 2.5),
    "tyres": Size(2.2, 0.6, 3.0),
    "block": Size(1.2, 0.47, 1.5),
    "deck": Size(6.0, 1.0, 5.0, sunk_m=2.0),
}


class _Canvas:
    """An image to paint on. Its fourth channel says where there is paint."""

    def __init__(self, palette: Palette, random: np.random.Generator, sunlit: float) -> None:
        self.pixels = np.zeros((_SIDE_PX, _SIDE_PX, 4), np.uint8)
        self.random = random
        self.light = np.array(palette.shade) * (1 - sunlit) + sunlit
        self._palette = palette

    def line(self, start: ArrayLike, end: ArrayLike, colour: ArrayLike, thickness_px: int) -> None:
        first, last = np.array([start, end], int).tolist()
        cv2.line(self.pixels, first, last, [*np.array(colour, float), 255], thickness_px)

    def leaf(self, brightness: float = 1.0) -> np.ndarray:
        return np.multiply(self._palette.leaves, brightness * self.random.uniform(0.45, 1.45))


def paint_sprite(
    name: str, palette: Palette, random: np.random.Generator, sunlit: float = 1.0
) -> Image:
    canvas = _Canvas(palette, random, sunlit)
    if name in ("post", "sign", "fence"):
        _paint_marker(canvas, name)
    elif name in ("tyres", "deck"):
        canvas.pixels[:] = (*_BLACK, 255)
    elif name == "block":
        canvas.pixels[:] = (*(canvas.light * (110, 106, 96)), 255)
    elif name == "palm":
        _paint_palm(canvas)
    elif name == "tree":
        _paint_tree(canvas, column=32, top=2, reach_px=27)
    elif name == "grove":
        for column in random.uniform(5, 59, 7):
            _paint_tree(canvas, column, top=random.uniform(2, 28), reach_px=4)
    else:
        _paint_bush(canvas, clumps=60 if name == "bush" else 24)
    return canvas.pixels


def _paint_marker(canvas: _Canvas, name: str) -> None:
    """A board on two legs."""
    white = _BLACK if name == "sign" else canvas.light * (232, 236, 236)
    for column in (8, 32, 56) if name == "fence" else (25, 39):
        canvas.line((column, 0), (column, 64), white, 8)
    canvas.line((0, 4), (64, 4), white, 8)
    canvas.line((0, 2), (64, 2), canvas.light * (224, 130, 124), 4)


def _paint_palm(canvas: _Canvas) -> None:
    crown = (32, 22)
    canvas.line((canvas.random.uniform(22, 42), 64), crown, _BARK, 2)
    for turn in canvas.random.uniform(0, math.tau, 22):
        bend = np.array([32 + 16 * math.cos(turn), 19 + 12 * math.sin(turn)])
        tip = bend + np.array([12 * math.cos(turn), 8])
        canvas.line(crown, bend, canvas.leaf(), 2)
        canvas.line(bend, tip, canvas.leaf(), 2)


def _paint_tree(canvas: _Canvas, column: float, top: float, reach_px: int) -> None:
    random = canvas.random
    canvas.line((column, 64), (column, top + 8), _BARK, max(reach_px // 9, 1))
    for depth in random.uniform(0, 1, 20 + 2 * reach_px):
        aside = random.uniform(-1, 1) * reach_px * min(0.3 + 1.5 * depth, 1)
        spot = np.array([column + aside, top + depth * (44 - top)])
        twig = random.normal(0, reach_px / 9, 2)
        canvas.line(spot, spot + twig, canvas.leaf(), max(reach_px // 6, 2))


def _paint_bush(canvas: _Canvas, clumps: int) -> None:
    for column in canvas.random.uniform(3, 61, clumps):
        top = canvas.random.uniform(2, 24) + (column - 32) ** 2 / 40
        canvas.line((column, 64), (column, top), canvas.leaf(0.8), 3)
