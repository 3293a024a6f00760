"""How much sun each cell of the land gets, by its slope and by the shadows."""

import math

import cv2
import numpy as np

from clonedrive_core.proving_ground.rendering.grid import CELL_M, Grid, Roadside
from clonedrive_core.proving_ground.rendering.palette import Palette
from clonedrive_core.recording.frames import Floats

# The lake's kerbs lean towards the road, so one is bright and the other dull.
_KERB_SLOPE = 0.59
_KERB_FROM_M = -0.18  # Past the road's edge, as is the next.
_KERB_TO_M = 1.14
# The jungle's road is lit as if it were rounded, and fell away so steeply at its edge.
_SHOULDER_SLOPE = 0.27
_SHOULDER_WIDTH_M = 4.6


def slopes_of(height_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Along x, and along y."""
    per_m = 1 / 8 / CELL_M  # Sobel's weights add up to 8 over two cells.
    return cv2.Sobel(height_m, -1, 1, 0, scale=per_m), cv2.Sobel(height_m, -1, 0, 1, scale=per_m)


def sun_on_slopes(grid: Grid, palette: Palette, height_m: np.ndarray, road: Roadside) -> np.ndarray:
    """Level ground gets 1."""
    slope_x, slope_y = slopes_of(height_m)
    lean = _lean_of(grid, road)
    slope_x[road.where] += lean.real
    slope_y[road.where] += lean.imag
    sun_x, sun_y, sun_up = palette.toward_sun.tolist()
    # The cosine between the sun and the ground's normal, over that of level ground.
    sunlit = 1 - (slope_x * sun_x + slope_y * sun_y) / sun_up
    sunlit /= np.sqrt(1 + slope_x**2 + slope_y**2)
    return np.asarray(np.maximum(sunlit, 0))


def out_of_shadow(
    grid: Grid, palette: Palette, height_m: np.ndarray, billboards: Floats
) -> np.ndarray:
    """Return how sunlit each cell is.

    From 0 to 1. A cell is in shadow if it lies under a roof that slopes away from the sun.
    """
    roof_m = height_m.copy()
    for x_m, y_m, foot_m, width_m, tall_m, _ in billboards:
        row, column = grid.cell_of(np.array(complex(x_m, y_m)))
        radius = round(0.3 * min(width_m, tall_m) / CELL_M)
        cv2.circle(roof_m, (int(column), int(row)), radius, [foot_m + 0.8 * tall_m], -1)
    bearing, elevation = map(math.radians, palette.sun)
    for step in 2 ** np.arange(7):  # Each pass doubles how far a shadow can reach.
        shift = np.array([[1, 0, -step * math.cos(bearing)], [0, 1, -step * math.sin(bearing)]])
        moved = cv2.warpAffine(roof_m, shift, grid.shape[::-1], borderMode=cv2.BORDER_REPLICATE)
        roof_m = np.maximum(roof_m, moved - float(step * CELL_M * math.tan(elevation)))
    return np.asarray(np.clip(1.3 - (roof_m - height_m) * 2, 0, 1))


def _lean_of(grid: Grid, road: Roadside) -> np.ndarray:
    """Return the road's slopes as uphill vectors. They are too fine for the map of heights."""
    middle = grid.course.beside(road.along_m)
    outward = grid.course.beside(road.along_m, np.sign(road.right_m)) - middle
    past_m = road.past_edge_m
    if grid.is_lake:
        has_begun = np.clip((past_m - _KERB_FROM_M) / CELL_M, 0, 1)
        has_not_ended = np.clip((_KERB_TO_M - past_m) / CELL_M, 0, 1)
        return np.asarray(_KERB_SLOPE * has_begun * has_not_ended * grid.has_kerb(road) * outward)
    falls_away = np.clip(1 + past_m / _SHOULDER_WIDTH_M, 0, 1) * (past_m < CELL_M)
    return np.asarray(-_SHOULDER_SLOPE * falls_away * outward)
