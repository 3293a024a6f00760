"""The height of the land: banks from the course's table, boulders or terraces, and the road."""

import math

import cv2
import numpy as np

from clonedrive_core.proving_ground.rendering.grid import COARSE, Grid, Roadside

WATER_M = -2.2  # The lake's level.
_TERRACE_M = 5.0  # The jungle's land lies at whole steps of this, with cliffs between.
_KERB_HEIGHT_M = 0.23
_KERB_FOOT_M = -0.1  # Past the road's edge.
_KERB_WIDTH_M = 1.5
_WALL_HEIGHT_M = 0.52  # Of the bridge.
_WALL_FOOT_M = 0.2  # Past the road's edge.
_WALL_FACE_M = 0.7  # A map of heights cannot hold an upright face.
_BRIDGE_EDGE_M = 2.0  # Past the road's edge. Beyond it is the water.
# How far past the edge the ground is level, and over how much more it blends into the land.
_VERGE_M = {"lake": 3.5, "jungle": 0.24}
_BLEND_M = {"lake": 3.5, "jungle": 1.7}


def shape_land(grid: Grid, away_m: np.ndarray, road: Roadside) -> np.ndarray:
    """Return the land's heights. `away_m` is each cell's distance from the road."""
    land_m = _between_banks(grid)
    if grid.is_lake:
        _add_boulders(grid, land_m)
        land_m += 0.03 * np.clip(land_m, 0, 20) * grid.noise(5)  # The higher, the craggier.
    else:
        land_m += np.clip(away_m / 40, 0, 2) * grid.noise(10)
        land_m += np.clip(away_m - 70, 0, 30)  # The mountains all round.
        pull_m = np.clip(1.2 - away_m / 30, 0, 0.7)  # Far ledges would only flicker.
        for _ in range(3):  # Each pass draws the land nearer to a terrace.
            land_m -= pull_m * np.sin(land_m * (math.tau / _TERRACE_M))
    _level_road(grid, land_m, road)
    return np.asarray(np.maximum(land_m, WATER_M) if grid.is_lake else land_m)


def _between_banks(grid: Grid) -> np.ndarray:
    """A height for every cell, from the few that the course's table has."""
    course = grid.course
    stations_m = np.linspace(0, course.length_m, len(course.banks_m), endpoint=False)[:, None]
    banks_m = course.banks_m * (grid.random.uniform(0.6, 1.4) if course.seed else 1)
    measured = grid.cell_of(course.beside(stations_m, course.bank_offsets_m), COARSE)
    # Blurring the heights and a count of them alike gives a weighted mean.
    known = np.zeros((*(side // COARSE for side in grid.shape), 2), np.float32)
    known[measured] = np.dstack([course.heights_m(stations_m) + banks_m, np.ones_like(banks_m)])
    # Near a measured point the narrow blurs decide, and far from any the wide ones.
    widths = (2.5, 6, 20) if grid.is_lake else (1.2, 3.5, 16)
    blurs = (cv2.GaussianBlur(known, (0, 0), n) / 40**rank for rank, n in enumerate(widths))
    total, weight = cv2.split(np.asarray(sum(blurs)))
    coarse_m = total / (weight + 1e-12)
    return cv2.resize(coarse_m, grid.shape[::-1], interpolation=cv2.INTER_CUBIC)


def _add_boulders(grid: Grid, land_m: np.ndarray) -> None:
    """Add boulders. Each is the top half of an ellipsoid, which stands in the water."""
    for along_m, right_m, radius_m, top_m in grid.course.boulders:
        middle = grid.course.beside(np.array(along_m), right_m)
        rows, columns = grid.cell_of(middle + radius_m * np.array([-1 - 1j, 1 + 1j]))
        square = np.s_[rows[0] : rows[1], columns[0] : columns[1]]
        share = abs(grid.place_of(*np.ogrid[square]) - middle) / radius_m
        dome_m = WATER_M + (top_m - WATER_M) * np.sqrt(np.maximum(1 - share**2, 0))
        land_m[square] = np.maximum(land_m[square], dome_m)


def _level_road(grid: Grid, land_m: np.ndarray, road: Roadside) -> None:
    course = grid.course
    past_m = road.past_edge_m
    road_m = course.heights_m(road.along_m)
    road_m += _KERB_HEIGHT_M * _ramp(past_m, _KERB_FOOT_M, _KERB_WIDTH_M) * grid.has_kerb(road)
    wild = _ramp(past_m, _VERGE_M[course.kind], _BLEND_M[course.kind])
    for place in course.places:
        if place.name == "bridge":
            here = place.holds(road.along_m, road.right_m)
            wild[here] = past_m[here] > _BRIDGE_EDGE_M
            road_m[here] += _WALL_HEIGHT_M * _ramp(past_m[here], _WALL_FOOT_M, _WALL_FACE_M)
    land_m[road.where] = road_m + wild * (land_m[road.where] - road_m)


def _ramp(places_m: np.ndarray, foot_m: float, width_m: float) -> np.ndarray:
    """Return a ramp from 0 at its foot, up to 1."""
    return np.asarray(np.clip((places_m - foot_m) / width_m, 0, 1))
