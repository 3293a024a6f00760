"""Where the trees, posts and fences stand."""

import numpy as np

from clonedrive_core.proving_ground.rendering.grid import Grid
from clonedrive_core.proving_ground.rendering.heightmap import WATER_M
from clonedrive_core.proving_ground.rendering.palette import Palette
from clonedrive_core.proving_ground.rendering.sprites import SIZES, paint_sprite
from clonedrive_core.proving_ground.track.course import Feature
from clonedrive_core.recording.frames import Floats, Image

_SPRITES_OF_A_KIND = 4  # From full shade to full sun.
_SEEN_FROM_M = 6.0  # The side of a thing that shows is the one towards the road this much earlier.


def plant(
    grid: Grid, palette: Palette, height_m: np.ndarray, away_m: np.ndarray, overpass: Feature | None
) -> tuple[Floats, list[Image]]:
    """A row for each thing: x, y, the height of its foot, its width, height and sprite."""
    course = grid.course
    rows = []
    sprites: list[Image] = []
    first_sprite: dict[str, int] = {}
    for name, along_m, spots in _spots(grid, height_m, away_m, overpass):
        size = SIZES[name]
        if name not in first_sprite:
            first_sprite[name] = len(sprites)
            lights = np.linspace(0, 1, _SPRITES_OF_A_KIND)
            sprites += [paint_sprite(name, palette, grid.random, sunlit) for sunlit in lights]
        shown = course.beside(along_m - _SEEN_FROM_M) - spots
        to_sun = complex(*palette.toward_sun[:2])
        sunlit = np.cos(np.angle(shown / to_sun)).clip(0, 1)
        chosen = first_sprite[name] + np.rint(sunlit * (_SPRITES_OF_A_KIND - 1))
        if size.is_built:
            foot_m = course.heights_m(along_m) - size.sunk_m
            scale = np.ones(len(spots))
        else:
            foot_m = height_m[grid.cell_of(spots)]
            scale = grid.random.uniform(0.7, 1.25, len(spots))
        sizes_m = size.width_m * scale, size.height_m * scale
        rows.append([spots.real, spots.imag, foot_m, *sizes_m, chosen])
    return np.hstack(rows).T, sprites


def _spots(
    grid: Grid, height_m: np.ndarray, away_m: np.ndarray, overpass: Feature | None
) -> list[tuple[str, Floats, np.ndarray]]:
    """Return, for each group of things, their name, their distance along the road, and where."""
    course = grid.course
    random = grid.random
    groups = []
    for name, count, nearest_m, farthest_m in course.plants:
        along_m = random.uniform(0, course.length_m, count)
        sides = random.choice([-1, 1], count)
        spots = course.beside(along_m, sides * random.uniform(nearest_m, farthest_m, count))
        cell = grid.cell_of(spots)
        is_free = away_m[cell] > nearest_m - 1  # Another part of the road may pass there.
        if grid.is_lake:
            is_free &= height_m[cell] > WATER_M
        groups.append((name, along_m[is_free], spots[is_free]))
    for name, start_m, end_m, right_m in course.roadside:
        if name in SIZES:
            along_m = np.arange(start_m, end_m, SIZES[name].gap_m)
            groups.append((name, along_m, course.beside(along_m, right_m)))
    if overpass:  # From the road below, it is a dark band overhead.
        along_m = np.arange(overpass.start_m, overpass.end_m, SIZES["deck"].gap_m)
        groups.append(("deck", along_m, course.beside(along_m)))
    return groups
