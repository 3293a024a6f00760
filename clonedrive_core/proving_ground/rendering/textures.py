"""Painting the road. Each surface has a tile: a few metres of it, from above, that repeat.

The widths and shades here were fitted together with those of `looks.py`, which says how.
"""

from typing import NamedTuple

import cv2
import numpy as np

from clonedrive_core.proving_ground.rendering.palette import Colour, Palette, as_bytes, noise
from clonedrive_core.recording.frames import Image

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
    reach_m: float = 6.54
    """From the centre line, to where the ground shows."""


def paint_tiles(palette: Palette, is_lake: bool, random: np.random.Generator) -> Image:
    """Side by side: each surface, at each blur."""
    along_m, right_m = np.mgrid[
        0 : TILE_LENGTH_M : 1 / TEXELS_PER_M, -TILE_REACH_M : TILE_REACH_M : 1 / TEXELS_PER_M
    ].astype(np.float32)
    shape = along_m.shape
    grain = palette.grain * (noise(random, shape, 1.3) + 0.6 * noise(random, shape, 4)) / 1.2
    # Long along the road, so that they still show where the grain has blurred away.
    streaks = noise(random, (shape[0] // 6, shape[1]), 3)
    grain += palette.streaks * cv2.resize(streaks, shape[::-1])
    grain += palette.specks * np.maximum(noise(random, shape, 1.0) - 1, 0)
    patches = 0.02 * noise(random, shape, 30)
    if is_lake:
        surfaces = _lake_surfaces(palette, along_m, right_m, random)
    else:
        surfaces = _jungle_surfaces(palette, along_m, right_m)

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
            across_px = round(palette.smear * blur_px) | 1  # An even blur would shift the lines.
            blurred.append(as_bytes(cv2.blur(tile, (across_px, blur_px))))
            blurred[-1][is_ground, 3] = 0
    return np.hstack(blurred)


def _lake_surfaces(
    palette: Palette, along_m: np.ndarray, right_m: np.ndarray, random: np.random.Generator
) -> list[_Surface]:
    past_m = abs(right_m) - EDGE_M
    everywhere = np.ones_like(past_m)
    asphalt = np.array(palette.asphalt)
    sand = np.array(palette.sand)

    # Models find the edge by this smooth shoulder and its yellow lines, more than by the kerb.
    shoulder = _Coat(_beyond(past_m, -1.49), asphalt * (1.06, 1.06, 1.01), grain=0.1, gloss=0.4)
    bare = [_Coat(everywhere, asphalt, grain=1.0), shoulder]
    lines = [
        _Coat(_band(past_m, -1.14, 0.42), asphalt * (0.71, 0.72, 0.55), gloss=0.6),
        _Coat(_band(past_m, -1.4, 0.08), palette.line),
        _Coat(_band(past_m, -0.84, 0.03), palette.line),
    ]
    kerb = [
        _Coat(_beyond(past_m, 0.14), palette.concrete, gloss=0),
        _Coat(_band(past_m, 0.95, 0.3), np.multiply(palette.concrete, 0.75), gloss=0),
    ]
    rumble_strip = _band(past_m, -0.4, 1.19)
    stripes = [
        _Coat(rumble_strip, (243, 227, 202), grain=0.1, gloss=0),
        _Coat(rumble_strip * (along_m % (1 / 3) < 1 / 6), palette.kerb, grain=0.1, gloss=0),
    ]
    ragged_m = 0.1 * noise(random, past_m.shape, 5)
    dirt = [
        _Coat(2.15 * (past_m + 1.6 + ragged_m), sand * (1.1, 1.12, 1.2), gloss=0.1),
        _Coat(4 * (past_m - 0.19), sand, grain=0.2, gloss=0),
    ]
    # Cobbles lie in rows along the bridge, and each row's joints fall elsewhere.
    row, in_row = np.divmod(right_m / 0.26 + 2 * ragged_m, 1)
    is_joint = (in_row < 0.22) | ((along_m * 1.5 + 0.37 * row**2) % 1 < 0.12)
    bridge = [
        _Coat(everywhere, np.multiply(palette.cobbles, 0.90), grain=0.59),
        _Coat(0.8 * is_joint, np.multiply(palette.cobbles, 1.16)),
        _Coat(_beyond(past_m, -0.12), (4, 8, 11), gloss=0),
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


def _jungle_surfaces(palette: Palette, along_m: np.ndarray, right_m: np.ndarray) -> list[_Surface]:
    aside_m = abs(right_m)
    wear = 1.0 - np.clip(abs(aside_m - 2.42) / 0.78, 0, 1)  # Tyres have darkened each lane.
    # The centre line is double, and a dash of it comes every 5 m.
    dashes = _band(aside_m, 0.073, 0.084) * _band(along_m % 5, 2.5, 3.46)
    road = [
        _Coat(np.ones_like(aside_m), palette.asphalt, grain=1.0),
        _Coat(wear, np.multiply(palette.asphalt, 1 - palette.wear), grain=1.0),
        _Coat(dashes + _band(aside_m, 4.51, 0.15), palette.line, grain=0.5),
    ]
    # The road is a slab, whose side shows where another runs close by.
    gap = _Coat(_beyond(aside_m, 4.64), np.multiply(palette.asphalt, palette.shade), gloss=0)
    return [_Surface(road, reach_m=4.65), _Surface([*road, gap], reach_m=5.4)]


def _beyond(place_m: np.ndarray, edge_m: float) -> np.ndarray:
    """A texel that the edge runs through is painted in part."""
    return np.asarray(np.clip((place_m - edge_m) * TEXELS_PER_M + 0.5, 0, 1))


def _band(place_m: np.ndarray, middle_m: float, width_m: float) -> np.ndarray:
    near_edge_m = middle_m - width_m / 2
    return np.asarray(_beyond(place_m, near_edge_m) - _beyond(place_m, near_edge_m + width_m))
