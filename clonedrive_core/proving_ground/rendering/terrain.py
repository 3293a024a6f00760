"""The land around a course, as maps from above: height, colour, light, and where the road is."""

import functools
from typing import NamedTuple

import cv2
import numpy as np

from clonedrive_core.proving_ground.rendering.grid import CELL_M, Grid, Roadside
from clonedrive_core.proving_ground.rendering.heightmap import WATER_M, shape_land
from clonedrive_core.proving_ground.rendering.palette import Colour, as_bytes, noise, palette_of
from clonedrive_core.proving_ground.rendering.planting import plant
from clonedrive_core.proving_ground.rendering.sunlight import (
    out_of_shadow,
    slopes_of,
    sun_on_slopes,
)
from clonedrive_core.proving_ground.rendering.textures import (
    EDGE_M,
    JUNGLE_SURFACES,
    SURFACES,
    TILE_REACH_M,
    paint_tiles,
)
from clonedrive_core.proving_ground.track.course import Course, Feature
from clonedrive_core.proving_ground.track.layout import Kind
from clonedrive_core.recording.frames import Image

NO_ROAD = 255
FULL_LIGHT = 128  # On level ground. A slope that faces the sun gets more.
_DECK_REACH_M = 6.0  # From the overpass's centre line.
_ROCK_FROM_SLOPE = {"lake": 0.155, "jungle": 0.315}  # Grass holds on to anything gentler.
_ROCK_PER_SLOPE = 2.4
_HAZE_FROM_M = 48  # From the road.
_HAZE_DEPTH_M = 220  # So much further off, the land has the colour of the horizon.


class Maps(NamedTuple):
    height_m: np.ndarray
    road: np.ndarray
    """Three channels: metres across the road, the same with no sign, and metres along it."""
    surface: Image
    """The road's place among the track's surfaces, or `NO_ROAD`."""
    ground: Image
    """Its colour as lit, and in a fourth channel how much sun it gets."""


class Terrain:
    def __init__(self, course: Course, has_shadows: bool) -> None:
        self.course = course
        random = np.random.default_rng([course.seed, 2])
        self._grid = Grid(course, random)
        self.corner = self._grid.corner
        self.palette = palette_of(course, random)
        self.tiles = paint_tiles(self.palette, self._grid.is_lake, random)
        roughness = self.palette.roughness * noise(random, (256, 256), 2)
        self.detail = as_bytes(FULL_LIGHT * (1 + roughness))

        # One height map cannot hold two roads, so the overpass is in it only for a car near it.
        self.overpass = _overpass_of(course)
        self.below = self._build(has_shadows)
        self.above = self._with_overpass(self.overpass) if self.overpass else self.below

    def _build(self, has_shadows: bool) -> Maps:
        grid = self._grid
        course = self.course
        away_m, road = _road_below(course.kind, course.seed if course.is_altered else 0)
        height_m = shape_land(grid, away_m, road)
        self.billboards, self.sprites = plant(grid, self.palette, height_m, away_m, self.overpass)
        sunlit = sun_on_slopes(grid, self.palette, height_m, road)
        if has_shadows:
            sunlit *= out_of_shadow(grid, self.palette, height_m, self.billboards)
        colours = self._colour(height_m, away_m, road)
        channels = [
            colour * (shade + (1 - shade) * sunlit)
            for colour, shade in zip(colours, map(float, self.palette.shade), strict=True)
        ]
        unpaved = Maps(
            height_m=height_m,
            road=np.full((*grid.shape, 3), TILE_REACH_M, np.float32),
            surface=np.full(grid.shape, NO_ROAD, np.uint8),
            ground=np.asarray(cv2.convertScaleAbs(cv2.merge([*channels, FULL_LIGHT * sunlit]))),
        )
        return self._pave(unpaved, road)

    def _with_overpass(self, overpass: Feature) -> Maps:
        maps = Maps(*(layer.copy() for layer in self.below))
        grid = self._grid
        _, near = grid.find_road(grid.stations_m[_is_above(grid)], _DECK_REACH_M)
        deck = near.only(overpass.holds(near.along_m, near.right_m))
        maps.height_m[deck.where] = self.course.heights_m(deck.along_m)
        maps.ground[..., 3][deck.where] = FULL_LIGHT
        return self._pave(maps, deck)

    def _colour(self, height_m: np.ndarray, away_m: np.ndarray, road: Roadside) -> np.ndarray:
        """Unlit, as a plane for each of red, green and blue."""
        grid = self._grid
        palette = self.palette
        planes = np.empty((3, *grid.shape), np.float32)
        planes[:] = np.reshape(palette.grass, (3, 1, 1))

        def cover(share: np.ndarray, colour: Colour) -> None:
            paint = np.array(colour, np.float32)[:, None, None]
            planes[:] += np.clip(share, 0, 1) * (paint - planes)

        steepness = cv2.magnitude(*slopes_of(height_m))
        if grid.is_lake:
            sandy = np.zeros(grid.shape, np.float32)
            for place in self.course.roadside:
                if place.name == "sand":
                    sandy[road.where] += place.holds(road.along_m, road.right_m)
            cover(3 * cv2.blur(sandy, (45, 45)) + 0.25 * grid.noise(14) - 0.1, palette.sand)
        else:  # Narrow ledges are as bare as the cliffs between them.
            steepness = np.maximum(steepness, cv2.blur(steepness, (5, 5)))
        cover((steepness - _ROCK_FROM_SLOPE[self.course.kind]) * _ROCK_PER_SLOPE, palette.rock)
        grain = 0.05 + palette.crags * np.minimum(steepness, 1)
        planes *= 1 + 0.06 * grid.noise(4) + grain * grid.noise(CELL_M)
        if grid.is_lake:
            cover((away_m - _HAZE_FROM_M) / _HAZE_DEPTH_M, palette.horizon)
            cover((height_m <= WATER_M).astype(np.float32), palette.water)
        return planes

    def _pave(self, maps: Maps, road: Roadside) -> Maps:
        across_m = road.right_m * EDGE_M / self.course.half_widths_m(road.along_m)
        maps.road[road.where] = np.column_stack([across_m, abs(across_m), road.along_m])
        surface = np.where(abs(across_m) < TILE_REACH_M, 0, NO_ROAD)
        names: tuple[str, ...] = SURFACES if self._grid.is_lake else JUNGLE_SURFACES
        for feature in (*reversed(self.course.places), *self.course.roadside):
            if feature.name in names:
                here = feature.holds(road.along_m, road.right_m)
                surface[here & (surface != NO_ROAD)] = names.index(feature.name)
        maps.surface[road.where] = surface
        return maps


def _overpass_of(course: Course) -> Feature | None:
    return next((place for place in course.places if place.name == "overpass"), None)


def _is_above(grid: Grid) -> np.ndarray:
    """Tell, for each station, whether it is on the overpass."""
    if overpass := _overpass_of(grid.course):
        return overpass.holds(grid.stations_m, np.zeros_like(grid.stations_m))
    return np.zeros(len(grid.stations_m), bool)


@functools.lru_cache(maxsize=3)
def _road_below(kind: Kind, seed: int) -> tuple[np.ndarray, Roadside]:
    """Finding it takes half of a terrain's time, and all unaltered layouts have the same one."""
    grid = Grid(Course(kind, seed), np.random.default_rng(seed))
    return grid.find_road(grid.stations_m[~_is_above(grid)])
