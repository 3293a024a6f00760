"""Painting the road. Each surface has a tile: a few metres of it, from above, that repeat."""

from typing import NamedTuple

import cv2
import numpy as np

from proving_ground.track.looks import Colour, Look, as_bytes, noise
from recording.frames import Image

SURFACES = ("road", "kerbs", "dirt edge", "bridge", "dust")
JUNGLE_SURFACES = ("road", "gap")
EDGE_M = 5.0  # Where a tile has the road's edge. It is stretched to the width of the real road.
TILE_REACH_M = 9.0  # To either side of the centre line.
TILE_LENGTH_M = 10.0  # The road's markings repeat after this.
TEXELS_PER_M = 24
# Further off, a pixel covers more road. From each of these depths, the next blur is shown.
BLURRED_FROM_M = (3.8, 5.2, 7.2, 10.0, 14.0)
BLURS_PX = (1, 3, 5, 9, 19, 37)
MATT = 128
"""A tile's fourth channel is 0 where the ground shows, and from this up to 255 for its gloss."""


class _Coat(NamedTuple):
    where: np.ndarray
    """How thickly it lies, from 0 to 1."""
    colour: Colour | np.ndarray
    grain: float = 0.3
    gloss: float = 1.0


class _Surface(NamedTuple):
    coats: list[_Coat]
    reach_m: float = 7.7
    """From the centre line, to where the ground shows."""


def paint_tiles(look: Look, is_lake: bool, random: np.random.Generator) -> Image:
    """Side by side: each surface, at each blur."""
    along_m, right_m = np.mgrid[
        0 : TILE_LENGTH_M : 1 / TEXELS_PER_M, -TILE_REACH_M : TILE_REACH_M : 1 / TEXELS_PER_M
    ].astype(np.float32)
    shape = along_m.shape
    grain = look.grain * (noise(random, shape, 1.3) + 0.6 * noise(random, shape, 4)) / 1.2
    # Long along the road, so that they still show where the grain has blurred away.
    streaks = noise(random, (shape[0] // 6, shape[1]), 3)
    grain += look.streaks * cv2.resize(streaks, shape[::-1])
    patches = 0.02 * noise(random, shape, 30)
    if is_lake:
        surfaces = _lake_surfaces(look, along_m, right_m, random)
    else:
        surfaces = _jungle_surfaces(look, along_m, right_m)

    blurred = []
    for coats, reach_m in surfaces:
        is_ground = abs(right_m) > reach_m
        tile = np.zeros((*shape, 4), np.float32)
        for coat in coats:
            here = coat.where > 0
            paint = np.empty((here.sum(), 4), np.float32)
            paint[:, :3] = np.outer(1 + patches[here] + coat.grain * grain[here], coat.colour)
            paint[:, 3] = MATT + 1 + coat.gloss * (254 - MATT)
            tile[here] += np.minimum(coat.where[here], 1)[:, None] * (paint - tile[here])
        for blur_px in BLURS_PX:
            across_px = round(look.smear * blur_px) | 1  # An even blur would shift the lines.
            blurred.append(as_bytes(cv2.blur(tile, (across_px, blur_px))))
            blurred[-1][is_ground, 3] = 0
    return np.hstack(blurred)


def _lake_surfaces(
    look: Look, along_m: np.ndarray, right_m: np.ndarray, random: np.random.Generator
) -> list[_Surface]:
    past_m = abs(right_m) - EDGE_M
    everywhere = np.ones_like(past_m)
    asphalt = np.array(look.asphalt)
    sand = np.array(look.sand)

    # Models find the edge by this smooth shoulder and its yellow lines, more than by the kerb.
    shoulder = _Coat(past_m > -1.6, asphalt * (1.1, 1.05, 0.95), grain=0.1, gloss=0.4)
    bare = [_Coat(everywhere, asphalt, grain=1.0), shoulder]
    lines = [
        _Coat(abs(past_m + 1.1) < 0.14, asphalt * (0.8, 0.74, 0.62), gloss=0.6),
        _Coat(abs(past_m + 1.3) < 0.06, look.line),
        _Coat(0.6 * (abs(past_m + 0.88) < 0.06), look.line),
    ]
    kerb = [
        _Coat(past_m > 0.15, look.concrete, gloss=0),
        _Coat(abs(past_m - 2.15) < 0.15, np.multiply(look.concrete, 0.82), gloss=0),
    ]
    is_rumble_strip = abs(past_m + 0.35) < 0.72
    stripes = [
        _Coat(is_rumble_strip, (244, 228, 198), grain=0.1, gloss=0),
        _Coat(is_rumble_strip & (along_m % 0.5 < 0.25), look.kerb, grain=0.1, gloss=0),
    ]
    ragged_m = 0.1 * noise(random, past_m.shape, 5)
    dirt = [
        _Coat(0.7 * (past_m + 2.2 + ragged_m), sand * (1.1, 1.12, 1.2), gloss=0.1),
        _Coat(4 * (past_m - 0.3), sand, grain=0.2, gloss=0),
    ]
    # Cobbles lie in rows along the bridge, and each row's joints fall elsewhere.
    row, in_row = np.divmod(right_m / 0.21 + ragged_m, 1)
    is_joint = (in_row < 0.22) | ((along_m / 0.4 + 0.37 * row**2) % 1 < 0.12)
    bridge = [
        _Coat(everywhere, np.multiply(look.cobbles, 0.92), grain=0.8),
        _Coat(0.8 * is_joint, np.multiply(look.cobbles, 1.25)),
        _Coat(past_m > -0.1, (4, 8, 11), gloss=0),
    ]
    dust = _Coat(0.2 * everywhere, sand)
    road = [*bare, *lines, *kerb]
    return [
        _Surface(road),
        _Surface([*road, *stripes]),
        _Surface([*bare, *dirt]),
        _Surface(bridge),
        _Surface([*bare, *lines, dust, *kerb]),
    ]


def _jungle_surfaces(look: Look, along_m: np.ndarray, right_m: np.ndarray) -> list[_Surface]:
    aside_m = abs(right_m)
    wear = 1.0 - np.clip(abs(aside_m - 2.2) / 2.0, 0, 1)  # Tyres have darkened each lane.
    is_dash = (aside_m < 0.125) & (along_m % 5 < 3.3)
    road = [
        _Coat(np.ones_like(aside_m), look.asphalt, grain=1.0),
        _Coat(wear, np.multiply(look.asphalt, 1 - look.wear), grain=1.0),
        _Coat(is_dash | (abs(aside_m - 4.62) < 0.08), look.line, grain=0.5),
    ]
    # The road is a slab, whose side shows where another runs close by.
    gap = _Coat(aside_m > 4.72, np.multiply(look.asphalt, look.shade), gloss=0)
    # One of the two slopes away from the sun there. Without that, models take them for one road.
    shaded = _Coat(0.9 * np.clip((-right_m - 1.0) / 3.7, 0, 1), (20, 22, 26), gloss=0)
    return [_Surface(road, reach_m=4.76), _Surface([*road, gap, shaded], reach_m=5.4)]
