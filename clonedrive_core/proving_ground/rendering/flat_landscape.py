"""What there is to see around a layout: the road's surface, the ground, trees and the skyline."""

import math

import cv2
import numpy as np
from numpy.typing import NDArray

from clonedrive_core.proving_ground.track.layout import HALF_WIDTH_M, Layout
from clonedrive_core.recording.camera import FOCAL_PX, HORIZON_ROW
from clonedrive_core.recording.frames import Floats, Image

ROADSIDE_M = 10.0  # The road's texture reaches this far to each side.
TEXELS_PER_M_ACROSS = 20
TEXELS_PER_M_ALONG = 10
BRIDGE_WALL_HEIGHT_M = 0.8
SKY_ROWS = math.ceil(HORIZON_ROW)
SKYLINE_COLUMNS = round(math.tau * FOCAL_PX)

_MAP_MARGIN_M = 60
_BRIDGE_LENGTH_M = 40
_UNMARKED_LENGTH_M = 55
_KERB_CURVATURE_PER_M = 1 / 70
_ASPHALT = (104, 103, 94)
_COBBLES = (150, 126, 112)
_DIRT = (156, 122, 76)
_GRASS = (104, 122, 52)
_WATER = (104, 146, 184)
_CONCRETE = (196, 190, 170)
_YELLOW = (200, 180, 80)
_WHITE = (236, 234, 226)
_RED = (212, 72, 62)


class Landscape:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._random = np.random.default_rng([layout.seed, 1])
        bridge_m = self._straightest(_BRIDGE_LENGTH_M)
        self._bridge_m = (bridge_m, bridge_m + _BRIDGE_LENGTH_M)
        self._unmarked_from_m = bridge_m + layout.length_m * self._random.uniform(0.3, 0.6)
        self._grass = np.multiply(_GRASS, self._random.uniform(0.8, 1.25, 3))

        self.map_radius_m = math.ceil(layout.radius_m + _MAP_MARGIN_M)
        axis_m = np.arange(-self.map_radius_m, self.map_radius_m + 1, dtype=float)
        along_m, right_m = layout.locate(np.dstack(np.meshgrid(axis_m, axis_m)))
        phase = along_m * math.tau / layout.length_m
        # One cell a metre. The phase is kept as a vector, which interpolates over the start line.
        self.road_map = np.dstack([np.cos(phase), np.sin(phase), right_m]).astype(np.float32)
        self.ground = self._paint_ground(along_m, right_m)
        self.trees, tree_places = self._plant_trees()
        self.road = self._paint_road(tree_places)
        self.bridge_walls = self._build_walls()
        self.skyline = self._paint_skyline()

    def _straightest(self, length_m: int) -> float:
        starts_m = range(30, int(self.layout.length_m) - length_m - 30, 5)
        return min(
            starts_m,
            key=lambda start: max(
                abs(self.layout.curvature_at(start + step)) for step in range(0, length_m, 2)
            ),
        )

    def _on_bridge(self, along_m: Floats) -> NDArray[np.bool_]:
        return (along_m >= self._bridge_m[0]) & (along_m <= self._bridge_m[1])

    def _noise(self, height: int, width: int, grain: float) -> NDArray[np.float32]:
        coarse = (math.ceil(height / grain) + 1, math.ceil(width / grain) + 1)
        noise = self._random.standard_normal(coarse, dtype=np.float32)
        return np.asarray(cv2.resize(noise, (width, height), interpolation=cv2.INTER_CUBIC))

    def _paint_ground(self, along_m: Floats, right_m: Floats) -> Image:
        size = len(along_m)
        dryness = np.clip(self._noise(size, size, 30) * 0.4 + 0.1, 0, 1)[..., None]
        colours = self._grass + dryness * np.subtract(_DIRT, self._grass)
        colours *= 1 + 0.06 * self._noise(size, size, 2)[..., None]
        lakes = (self._noise(size, size, 50) > 1) & (abs(right_m) > ROADSIDE_M + 4)
        colours[lakes | self._on_bridge(along_m)] = _WATER
        return _as_bytes(colours)

    def _plant_trees(self) -> tuple[Floats, Floats]:
        """Rows of x, y, height and shade; and of each tree's place along and right of the road."""
        count = int(self.map_radius_m**2 / 40)
        spots_m = self._random.uniform(-self.map_radius_m, self.map_radius_m, (count, 2))
        along_m, right_m = self.layout.locate(spots_m)
        kept = (abs(right_m) > HALF_WIDTH_M + 3.5) & (abs(right_m) < 45) & ~self._on_bridge(along_m)
        looks = self._random.uniform((4, 0.6), (11, 1.3), (count, 2))
        return np.hstack([spots_m, looks])[kept], np.column_stack([along_m, right_m])[kept]

    def _paint_road(self, tree_places: Floats) -> Image:
        """The road unrolled: a row for each step along it, a column for each step across."""
        rows = round(self.layout.length_m * TEXELS_PER_M_ALONG)
        columns = round(2 * ROADSIDE_M * TEXELS_PER_M_ACROSS)
        along_m = np.arange(rows)[:, None] * self.layout.length_m / rows
        right_m = np.arange(columns)[None, :] / TEXELS_PER_M_ACROSS - ROADSIDE_M
        past_edge_m = abs(right_m) - HALF_WIDTH_M
        curvatures = np.array([[self.layout.curvature_at(place)] for place in along_m[:, 0]])
        bridge = self._on_bridge(along_m)
        marked = (along_m - self._unmarked_from_m) % self.layout.length_m > _UNMARKED_LENGTH_M
        shoulder = marked & (past_edge_m > 0) & (past_edge_m < 0.9)
        kerb = shoulder & (abs(curvatures) > _KERB_CURVATURE_PER_M)
        line_colour = _YELLOW if self.layout.kind == "gentle" else _WHITE

        road = np.empty((rows, columns, 3), np.float32)
        for where, colour in (
            (True, self._grass),
            (~marked | (past_edge_m < 1.6), _DIRT),
            (past_edge_m <= 0, np.multiply(_ASPHALT, self._random.uniform(0.8, 1.3))),
            (marked & (abs(past_edge_m + 0.35) < 0.09), line_colour),
            (shoulder, _CONCRETE),
            (kerb, _WHITE),
            (kerb & (along_m % 2 < 1), _RED),
            (bridge, _WATER),
            (bridge & (past_edge_m < 0.4), _COBBLES),
        ):
            road[np.broadcast_to(where, (rows, columns))] = colour

        grain = 0.07 * self._noise(rows, columns, 1.5) + 0.035 * self._noise(rows, columns, 25)
        light = (1 + grain * np.where(bridge, 1.8, 1)) * self._shadows(rows, columns, tree_places)
        return _as_bytes(road * light[..., None].astype(np.float32))

    def _shadows(self, rows: int, columns: int, tree_places: Floats) -> NDArray[np.float32]:
        light = np.ones((rows, columns), np.float32)
        for along_m, right_m in tree_places[abs(tree_places[:, 1]) < 14]:
            reach_m = self._random.uniform(3, 7)
            middle_m = right_m - math.copysign(reach_m, right_m)
            centre = (
                round((middle_m + ROADSIDE_M) * TEXELS_PER_M_ACROSS),
                round(along_m * TEXELS_PER_M_ALONG),
            )
            axes = (round(reach_m * TEXELS_PER_M_ACROSS), round(2.2 * TEXELS_PER_M_ALONG))
            cv2.ellipse(light, centre, axes, self._random.uniform(-15, 15), 0, 360, (0.55,), -1)
        return np.asarray(cv2.blur(light, (7, 5)))

    def _build_walls(self) -> Floats:
        """Rows of x, y, x, y: the two ends of each one-metre panel."""
        panels = []
        for along_m in np.arange(*self._bridge_m):
            for side in (-1, 1):
                ends = (
                    self.layout.pose_at(along_m + step).shifted(side * (HALF_WIDTH_M + 0.3))
                    for step in (0, 1)
                )
                panels.append([value for end in ends for value in (end.x_m, end.y_m)])
        return np.array(panels)

    def _paint_skyline(self) -> Image:
        """The whole way round, a column for each heading."""
        above_px = np.arange(SKY_ROWS, 0, -1)[:, None]
        haze = 1 - above_px[..., None] / SKY_ROWS
        sky = np.array((84, 116, 178)) + haze * np.array((104, 92, 48))
        skyline = np.repeat(sky, SKYLINE_COLUMNS, axis=1)
        angles = np.linspace(0, math.tau, SKYLINE_COLUMNS, endpoint=False)
        rock = 1 + 0.07 * self._noise(SKY_ROWS, SKYLINE_COLUMNS, 4)[..., None]
        for height_px, colour in ((16, (146, 156, 150)), (7, self._grass * 0.9)):
            waves = sum(np.sin(n * angles + self._random.uniform(0, 7)) / n for n in range(2, 14))
            hill = above_px < height_px * (1 + waves)
            skyline[hill] = (rock * colour)[hill]
        return _as_bytes(skyline)


def _as_bytes(colours: np.ndarray) -> Image:
    return np.asarray(np.clip(colours, 0, 255), dtype=np.uint8)
