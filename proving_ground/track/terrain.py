"""The land around a course, as maps from above: height, colour, light, and where the road is."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from proving_ground.track.course import Course, Feature
from proving_ground.track.looks import Colour, as_bytes, look_of, noise
from proving_ground.track.sprites import SIZES, paint_sprite
from proving_ground.track.surfaces import (
    EDGE_M,
    JUNGLE_SURFACES,
    SURFACES,
    TILE_REACH_M,
    paint_tiles,
)
from recording.frames import Floats, Image

CELL_M = 0.5  # Of the maps. The road's own markings come from finer tiles.
NO_ROAD = 255
FULL_LIGHT = 128  # On level ground. A slope that faces the sun gets more.
_COARSE = 4  # Cells to a step of the grid on which the land is shaped.
_MARGIN_M = 100  # Of land around the course.
_WATER_M = -2.2  # The lake's level.
_WALL_M = 0.6  # The height of the bridge's walls.
_TERRACE_M = 5.0  # The jungle's land lies at whole steps of this, with cliffs between.
_KERB_SLOPE = 0.6  # The lake's kerbs lean towards the road, so one is bright and the other dull.
# The jungle's road is rounded, which hides most of the line on the outside of a bend.
_CROWN_M = 0.1  # From its edge up to its middle.
_CROWN_POWER = 4
_SPRITES_OF_A_KIND = 4


class Maps(NamedTuple):
    height_m: np.ndarray
    road: np.ndarray
    """Three channels: metres across the road, the same with no sign, and metres along it."""
    surface: Image
    """The road's place among the track's surfaces, or `NO_ROAD`."""
    ground: Image
    """Its colour as lit, and in a fourth channel how much sun it gets."""


class _Cells(NamedTuple):
    """Those that the road may cover."""

    where: tuple[np.ndarray, ...]
    along_m: Floats
    right_m: Floats


class Terrain:
    def __init__(self, course: Course, has_shadows: bool) -> None:
        self.course = course
        self._is_lake = course.kind == "lake"
        self._random = np.random.default_rng([course.seed, 2])
        self.look = look_of(course, self._random)
        self.tiles = paint_tiles(self.look, self._is_lake, self._random)
        roughness = self.look.roughness * noise(self._random, (256, 256), 2)
        self.detail = as_bytes(FULL_LIGHT * (1 + roughness))

        along_m = np.arange(0, course.length_m, CELL_M / 2)
        line = course.beside(along_m)
        margin = _MARGIN_M * (1 + 1j)
        self.corner = complex(line.real.min(), line.imag.min()) - margin
        far = (complex(line.real.max(), line.imag.max()) + margin - self.corner) / CELL_M
        self._shape = tuple(_COARSE * math.ceil(side / _COARSE) for side in (far.imag, far.real))

        # One height map cannot hold two roads, so the overpass is in it only for a car near it.
        self.overpass = next((one for one in course.places if one.name == "overpass"), None)
        is_above = np.zeros(len(along_m), bool)
        if self.overpass:
            is_above = self.overpass.holds(along_m, np.zeros_like(along_m))
        self.below = self._build(along_m[~is_above], has_shadows)
        self.above = self.below
        if self.overpass:
            self.above = self._with_overpass(self.overpass, along_m[is_above])

    def _build(self, along_m: Floats, has_shadows: bool) -> Maps:
        away_m, cells = self._find_road(along_m)
        height_m = self._shape_land(away_m, cells)
        self.things, self.sprites = self._plant(height_m, away_m)
        sunlit, steepness = self._sunlight(height_m, cells, has_shadows)
        colours = self._colour(height_m, steepness, away_m, cells)
        channels = [
            colour * (shade + (1 - shade) * sunlit)
            for colour, shade in zip(colours, map(float, self.look.shade), strict=True)
        ]
        ground = cv2.convertScaleAbs(cv2.merge([*channels, FULL_LIGHT * sunlit]))
        road = np.full((*self._shape, 3), TILE_REACH_M, np.float32)
        surface = np.full(self._shape, NO_ROAD, np.uint8)
        return self._pave(Maps(height_m, road, surface, np.asarray(ground)), cells)

    def _with_overpass(self, overpass: Feature, along_m: Floats) -> Maps:
        maps = Maps(*(layer.copy() for layer in self.below))
        _, near = self._find_road(along_m, reach_m=6.0)
        is_on = overpass.holds(near.along_m, near.right_m)
        where = tuple(places[is_on] for places in near.where)
        deck = _Cells(where, near.along_m[is_on], near.right_m[is_on])
        maps.height_m[deck.where] = self.course.heights_m(deck.along_m)
        maps.ground[..., 3][deck.where] = FULL_LIGHT
        return self._pave(maps, deck)

    def _cell_of(self, points: np.ndarray, size: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Rows and columns, on a grid whose step is `size` cells."""
        cells = (points - self.corner) / CELL_M / size
        rows, columns = (side // size - 1 for side in self._shape)
        return np.clip(cells.imag, 0, rows).astype(int), np.clip(cells.real, 0, columns).astype(int)

    def _find_road(self, along_m: Floats, reach_m: float = 12.0) -> tuple[np.ndarray, _Cells]:
        """Each cell's rough distance from that part of the road, and the near ones' place."""
        marks = np.full(self._shape, -1, np.float32)
        marks[self._cell_of(self.course.beside(along_m))] = along_m
        # A cell's label counts, from 1, which of the marked cells is nearest to it.
        away, labels = cv2.distanceTransformWithLabels(
            (marks < 0).astype(np.uint8), cv2.DIST_L2, 5, labelType=cv2.DIST_LABEL_PIXEL
        )
        where = np.nonzero(away < reach_m / CELL_M)
        rough_m = marks[marks >= 0][labels[where].astype(int) - 1].astype(float)
        places = self.corner + CELL_M * (where[1] + 1j * where[0])
        return away * CELL_M, _Cells(where, *self.course.locate_near(places, rough_m, 2.0))

    def _noise(self, grain_m: float) -> np.ndarray:
        return noise(self._random, self._shape, grain_m / CELL_M)

    def _shape_land(self, away_m: np.ndarray, cells: _Cells) -> np.ndarray:
        land_m = self._between_banks()
        if self._is_lake:
            self._add_boulders(land_m)
            land_m += 0.03 * np.clip(land_m, 0, 20) * self._noise(5)
        else:
            land_m += np.clip(away_m / 40, 0, 2) * self._noise(10)
            land_m += np.clip(away_m - 70, 0, 30)  # The mountains all round.
            pull_m = np.clip(1.2 - away_m / 30, 0, 0.7)  # Far ledges would only flicker.
            for _ in range(3):  # Each pass draws the land nearer to a terrace.
                land_m -= pull_m * np.sin(land_m * (math.tau / _TERRACE_M))
        self._level_road(land_m, cells)
        return np.asarray(np.maximum(land_m, _WATER_M) if self._is_lake else land_m)

    def _between_banks(self) -> np.ndarray:
        """A height for every cell, from the few that the course's table has."""
        course = self.course
        stations_m = np.linspace(0, course.length_m, len(course.banks_m), endpoint=False)[:, None]
        banks_m = course.banks_m * (self._random.uniform(0.6, 1.4) if course.seed else 1)
        measured = self._cell_of(course.beside(stations_m, course.bank_offsets_m), _COARSE)
        known = np.zeros((*(side // _COARSE for side in self._shape), 2), np.float32)
        known[measured] = np.dstack([course.heights_m(stations_m) + banks_m, np.ones_like(banks_m)])
        # Near a measured point the narrow blurs decide, and far from any the wide ones.
        widths = (2.5, 6, 20) if self._is_lake else (1.2, 3.5, 16)
        blurs = (cv2.GaussianBlur(known, (0, 0), n) / 40**rank for rank, n in enumerate(widths))
        total, weight = cv2.split(np.asarray(sum(blurs)))
        coarse_m = total / (weight + 1e-12)
        return cv2.resize(coarse_m, self._shape[::-1], interpolation=cv2.INTER_CUBIC)

    def _add_boulders(self, land_m: np.ndarray) -> None:
        """Each is the top half of an ellipsoid, which stands in the water."""
        for along_m, right_m, radius_m, top_m in self.course.boulders:
            middle = self.course.beside(np.array(along_m), right_m)
            rows, columns = self._cell_of(middle + radius_m * np.array([-1 - 1j, 1 + 1j]))
            square = np.s_[rows[0] : rows[1], columns[0] : columns[1]]
            row, column = np.ogrid[square]
            share = abs(self.corner + CELL_M * (column + 1j * row) - middle) / radius_m
            dome_m = _WATER_M + (top_m - _WATER_M) * np.sqrt(np.maximum(1 - share**2, 0))
            land_m[square] = np.maximum(land_m[square], dome_m)

    def _level_road(self, land_m: np.ndarray, cells: _Cells) -> None:
        """With a level verge, beyond which it blends into the land."""
        course = self.course
        road_m = course.heights_m(cells.along_m)
        past_m = abs(cells.right_m) - course.half_widths_m(cells.along_m)
        verge_m = 3.5 if self._is_lake else 0.3
        blend_m = 3.5 if self._is_lake else 1.7
        wild = np.clip((past_m - verge_m) / blend_m, 0, 1)
        if not self._is_lake:
            toward_edge = np.minimum(abs(cells.right_m) / course.half_widths_m(cells.along_m), 1)
            road_m -= _CROWN_M * toward_edge**_CROWN_POWER
        for place in course.places:
            if place.name == "bridge":
                here = place.holds(cells.along_m, cells.right_m)
                wild[here] = past_m[here] > 2.0
                road_m[here] += _WALL_M * np.clip(past_m[here] - 0.2, 0, 0.7) / 0.7
        land_m[cells.where] = road_m + wild * (land_m[cells.where] - road_m)

    def _plant(self, height_m: np.ndarray, away_m: np.ndarray) -> tuple[Floats, list[Image]]:
        """A row for each thing: x, y, the height of its foot, its width, height and sprite."""
        random = self._random
        rows = []
        sprites: list[Image] = []
        first_sprite: dict[str, int] = {}
        for name, along_m, spots in self._spots(height_m, away_m):
            size = SIZES[name]
            if name not in first_sprite:
                first_sprite[name] = len(sprites)
                lights = np.linspace(0, 1, _SPRITES_OF_A_KIND)
                sprites += [paint_sprite(name, self.look, random, sunlit) for sunlit in lights]
            # The side that shows is the one towards the road a little earlier.
            shown = self.course.beside(along_m - 6.0) - spots
            to_sun = complex(*self.look.toward_sun[:2])
            sunlit = np.cos(np.angle(shown / to_sun)).clip(0, 1)
            chosen = first_sprite[name] + np.rint(sunlit * (_SPRITES_OF_A_KIND - 1))
            road_m = self.course.heights_m(along_m) - size.sunk_m
            foot_m = road_m if size.is_built else height_m[self._cell_of(spots)]
            scale = np.ones(len(spots)) if size.is_built else random.uniform(0.7, 1.25, len(spots))
            sizes_m = size.width_m * scale, size.height_m * scale
            rows.append([spots.real, spots.imag, foot_m, *sizes_m, chosen])
        return np.hstack(rows).T, sprites

    def _spots(
        self, height_m: np.ndarray, away_m: np.ndarray
    ) -> list[tuple[str, Floats, np.ndarray]]:
        """For each group of things: their name, how far along the road they are, and where."""
        course = self.course
        groups = []
        for name, count, nearest_m, farthest_m in course.plants:
            along_m = self._random.uniform(0, course.length_m, count)
            sides = self._random.choice([-1, 1], count)
            spots = course.beside(
                along_m, sides * self._random.uniform(nearest_m, farthest_m, count)
            )
            cell = self._cell_of(spots)
            is_free = away_m[cell] > nearest_m - 1
            if self._is_lake:
                is_free &= height_m[cell] > _WATER_M
            groups.append((name, along_m[is_free], spots[is_free]))
        for name, start_m, end_m, right_m in course.roadside:
            if name in SIZES:
                along_m = np.arange(start_m, end_m, SIZES[name].gap_m)
                groups.append((name, along_m, course.beside(along_m, right_m)))
        if self.overpass:  # From the road below, it is a dark band overhead.
            along_m = np.arange(self.overpass.start_m, self.overpass.end_m, SIZES["deck"].gap_m)
            groups.append(("deck", along_m, course.beside(along_m)))
        return groups

    def _sunlight(
        self, height_m: np.ndarray, cells: _Cells, has_shadows: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """How much sun each cell gets, where level ground gets 1; and how steep it is."""
        slope_x = cv2.Sobel(height_m, -1, 1, 0, scale=1 / 8 / CELL_M)
        slope_y = cv2.Sobel(height_m, -1, 0, 1, scale=1 / 8 / CELL_M)
        steepness = cv2.magnitude(slope_x, slope_y)
        if self._is_lake:
            lean = self._lean_of_kerbs(cells)
            slope_x[cells.where] += lean.real
            slope_y[cells.where] += lean.imag
        sun_x, sun_y, sun_up = self.look.toward_sun.tolist()
        # The cosine between the sun and the ground's normal, over that of level ground.
        sunlit = 1 - (slope_x * sun_x + slope_y * sun_y) / sun_up
        sunlit /= np.sqrt(1 + slope_x**2 + slope_y**2)
        if has_shadows:
            sunlit *= self._out_of_shadow(height_m)
        return np.maximum(sunlit, 0), steepness

    def _lean_of_kerbs(self, cells: _Cells) -> np.ndarray:
        """As uphill vectors. They are too fine for the map of heights."""
        course = self.course
        outward = course.beside(cells.along_m, np.sign(cells.right_m)) - course.beside(
            cells.along_m
        )
        past_m = abs(cells.right_m) - course.half_widths_m(cells.along_m)
        lean = np.where((past_m > 0.6) & (past_m < 2.5), _KERB_SLOPE * outward, 0)
        for place in course.places:
            if place.name in ("bridge", "dirt edge"):
                lean[place.holds(cells.along_m, cells.right_m)] = 0
        return lean

    def _out_of_shadow(self, height_m: np.ndarray) -> np.ndarray:
        """From 0 to 1.

        A cell is in shadow if it lies under a roof that slopes away from the sun.
        """
        roof_m = height_m.copy()
        for x_m, y_m, foot_m, width_m, tall_m, _ in self.things:
            row, column = self._cell_of(np.array(complex(x_m, y_m)))
            radius = round(0.3 * min(width_m, tall_m) / CELL_M)
            cv2.circle(roof_m, (int(column), int(row)), radius, [foot_m + 0.8 * tall_m], -1)
        bearing, elevation = map(math.radians, self.look.sun)
        for step in 2 ** np.arange(7):  # Each pass doubles how far a shadow can reach.
            shift = np.array([[1, 0, -step * math.cos(bearing)], [0, 1, -step * math.sin(bearing)]])
            moved = cv2.warpAffine(
                roof_m, shift, self._shape[::-1], borderMode=cv2.BORDER_REPLICATE
            )
            roof_m = np.maximum(roof_m, moved - float(step * CELL_M * math.tan(elevation)))
        return np.asarray(np.clip(1.3 - (roof_m - height_m) * 2, 0, 1))

    def _colour(
        self, height_m: np.ndarray, steepness: np.ndarray, away_m: np.ndarray, cells: _Cells
    ) -> np.ndarray:
        """Unlit, as a plane for each of red, green and blue."""
        look = self.look
        planes = np.empty((3, *self._shape), np.float32)
        planes[:] = np.reshape(look.grass, (3, 1, 1))

        def cover(share: np.ndarray, colour: Colour) -> None:
            planes[:] += np.clip(share, 0, 1) * (
                np.array(colour, np.float32)[:, None, None] - planes
            )

        if self._is_lake:
            sandy = np.zeros(self._shape, np.float32)
            for place in self.course.roadside:
                if place.name == "sand":
                    sandy[cells.where] += place.holds(cells.along_m, cells.right_m)
            cover(3 * cv2.blur(sandy, (45, 45)) + 0.25 * self._noise(14) - 0.1, look.sand)
        else:  # Narrow ledges are as bare as the cliffs between them.
            steepness = np.maximum(steepness, cv2.blur(steepness, (5, 5)))
        cover(steepness * 2.4 - 0.9, look.rock)
        grain = 0.05 + look.crags * np.minimum(steepness, 1)
        planes *= 1 + 0.06 * self._noise(4) + grain * self._noise(CELL_M)
        if self._is_lake:
            cover((away_m - 50) / 220, look.horizon)  # Haze.
            cover((height_m <= _WATER_M).astype(np.float32), look.water)
        return planes

    def _pave(self, maps: Maps, cells: _Cells) -> Maps:
        across_m = cells.right_m * EDGE_M / self.course.half_widths_m(cells.along_m)
        maps.road[cells.where] = np.column_stack([across_m, abs(across_m), cells.along_m])
        surface = np.where(abs(across_m) < TILE_REACH_M, 0, NO_ROAD)
        names: tuple[str, ...] = SURFACES if self._is_lake else JUNGLE_SURFACES
        for feature in (*reversed(self.course.places), *self.course.roadside):
            if feature.name in names:
                here = feature.holds(cells.along_m, cells.right_m)
                surface[here & (surface != NO_ROAD)] = names.index(feature.name)
        maps.surface[cells.where] = surface
        return maps
