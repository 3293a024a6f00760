"""A terrain through the simulator's camera, which pitches and rolls with the road.

For each column of a level camera, the ground's height is sampled at growing depths. The highest
sample so far hides all behind it, and that gives each pixel's depth. The depths are then turned to
the true camera, and each pixel looks its colour up in the maps.

All but the road's markings changes slowly from side to side. So it is worked out for a *narrow*
image, of every second column, and then stretched. `camera.py` explains directions and nearness.
"""

import cv2
import numpy as np

from clonedrive_core.proving_ground.rendering.billboards import Billboards
from clonedrive_core.proving_ground.rendering.bonnet import paint_bonnet
from clonedrive_core.proving_ground.rendering.camera_pose import (
    NARROW_PX,
    CameraPose,
    camera_pose_of,
    for_each_pixel,
    widened,
)
from clonedrive_core.proving_ground.rendering.daylight import Daylight
from clonedrive_core.proving_ground.rendering.grid import CELL_M
from clonedrive_core.proving_ground.rendering.palette import as_bytes
from clonedrive_core.proving_ground.rendering.terrain import FULL_LIGHT, NO_ROAD, Maps, Terrain
from clonedrive_core.proving_ground.rendering.textures import (
    BLURRED_FROM_M,
    BLURS_PX,
    MATT,
    TEXELS_PER_M,
    TILE_LENGTH_M,
    TILE_REACH_M,
)
from clonedrive_core.proving_ground.track.layout import Pose
from clonedrive_core.recording.camera import BONNET_ROW
from clonedrive_core.recording.frames import HEIGHT_PX, Image

_CORNERS = np.array([[0, NARROW_PX, 0, NARROW_PX], [0, 0, HEIGHT_PX, HEIGHT_PX], [1, 1, 1, 1]])
_LEVEL_COLUMNS = 128  # Fewer than the image has, as the ground is smooth.
_LEVEL_ROWS = 128
_DEPTHS_M = np.geomspace(1.5, 330, 112, dtype=np.float32)
_SKY_NEARNESS = -0.02  # Under 0, so that blending it with the land's gives a clean skyline.
_NEARNESS = np.tile(
    [1 / _DEPTHS_M[0], *(1 / _DEPTHS_M), _SKY_NEARNESS, _SKY_NEARNESS], _LEVEL_COLUMNS
)
_STEEPEST = 20.0  # No ray rises or falls by more, for each metre ahead.
# Each column's slopes are lifted clear of the last one's, so that one interpolation serves all.
_APART = 4 * _STEEPEST * np.arange(_LEVEL_COLUMNS)[:, None]
_ACROSS = np.linspace(0, 1, _LEVEL_COLUMNS)[:, None]
_UPWARDS = np.linspace(0, 1, _LEVEL_ROWS)

# The tiles lie side by side in one image. These tables give the column at which to look.
_TILE_PX = round(2 * TILE_REACH_M * TEXELS_PER_M)
_COLUMN_OF_SURFACE = (_TILE_PX * (len(BLURS_PX) * np.arange(256) + 0.5)).astype(np.float32)
_COLUMN_OF_SURFACE[NO_ROAD] = -10 * _TILE_PX  # Off the image, where nothing covers the ground.
_NEARNESS_STEPS = 512  # To 1 / m, when it is held in a byte.
_BLUR_AT_NEARNESS = np.searchsorted(BLURRED_FROM_M, _NEARNESS_STEPS / (np.arange(256) + 0.1))
_COLUMN_OF_BLUR = (_TILE_PX * _BLUR_AT_NEARNESS).astype(np.float32)
_ON_TILE_M = TILE_REACH_M - 0.3  # Any further out, and the next tile would show.

_DETAIL_PER_CELL = 5  # Pixels of fine grain along one cell of the maps.
_NEAR_OVERPASS_M = 45.0  # Within this, the maps that hold the upper road are drawn.


class Raycaster:
    def __init__(self, terrain: Terrain) -> None:
        self._terrain = terrain
        self._billboards = Billboards(terrain.billboards, terrain.sprites)
        shade = np.array([*terrain.palette.shade, 1.0])
        sunlit = np.arange(256)[:, None, None] / FULL_LIGHT
        self._colour_of_light = as_bytes(FULL_LIGHT * (shade + (1 - shade) * sunlit))
        self._bonnet = paint_bonnet(terrain.palette)
        self._is_bonnet = self._bonnet[..., 3].copy()

    def render(self, car: Pose, camera_right_m: float = 0.0, along_m: float = 0.0) -> Image:
        """Safe to call from several threads. `along_m` says which road the car is on."""
        camera = camera_pose_of(self._terrain.course, car, camera_right_m, along_m)
        maps = self._maps_at(along_m)
        nearness = self._nearness(maps, camera)
        x, y = self._cells_seen(maps, camera, nearness)
        daylight = Daylight(self._terrain.palette, camera)
        ground = cv2.remap(maps.ground, x, y, cv2.INTER_LINEAR)

        narrow = daylight.sky()
        is_land = (nearness > 0).view(np.uint8)
        cv2.copyTo(self._roughened(ground, x, y), is_land, narrow)
        frame = widened(narrow)

        surface = cv2.remap(maps.surface, x, y, cv2.INTER_NEAREST)
        top = int((surface.min(axis=1) != NO_ROAD).argmax())  # No road is to be seen above it.
        road = self._road(maps, x[top:], y[top:], surface[top:], nearness[top:])
        self._lay_road(frame[top:], road, ground[top:], daylight.shine()[top:])

        self._billboards.draw(frame, camera, widened(nearness))
        cv2.copyTo(self._bonnet, self._is_bonnet, frame[BONNET_ROW:])
        return np.asarray(cv2.cvtColor(frame, cv2.COLOR_RGBA2RGB))

    def _maps_at(self, along_m: float) -> Maps:
        span = self._terrain.overpass
        if span and span.start_m - _NEAR_OVERPASS_M < along_m < span.end_m + _NEAR_OVERPASS_M:
            return self._terrain.above
        return self._terrain.below

    def _nearness(self, maps: Maps, camera: CameraPose) -> np.ndarray:
        """Return the nearness of each narrow pixel, with depth taken level and straight ahead."""
        # The level camera spans just the slopes, sideways and upwards, that the true one sees.
        rays = camera.narrow_to_ray @ _CORNERS
        sideways, upwards = (rays[:2] / rays[2]).tolist()
        left = min(sideways)
        low = min(upwards)
        width = max(sideways) - left
        height = max(upwards) - low
        toward = (camera.facing * (1 + 1j * (left + width * _ACROSS)) / CELL_M).astype(np.complex64)
        cell = (camera.place - self._terrain.corner) / CELL_M
        x = toward.real * _DEPTHS_M + cell.real
        y = toward.imag * _DEPTHS_M + cell.imag
        heights_m = cv2.remap(maps.height_m, x, y, cv2.INTER_LINEAR, borderValue=(-999.0,))

        # In each column, the slope up to the highest ground so far. It is padded at both ends, so
        # that a ray below it all meets the nearest ground, and one above it all the sky.
        rises = ((heights_m - camera.height_m) / _DEPTHS_M).clip(-_STEEPEST, _STEEPEST)
        skyline = np.empty((_LEVEL_COLUMNS, len(_DEPTHS_M) + 3))
        skyline[:, 0] = -1.5 * _STEEPEST
        skyline[:, 1:-2] = np.fmax.accumulate(rises, axis=1)
        skyline[:, -2] = skyline[:, -3] + 1e-4
        skyline[:, -1] = 1.5 * _STEEPEST
        skyline += _APART
        slopes = low + height * _UPWARDS + _APART
        level = np.interp(slopes, skyline.ravel(), _NEARNESS).astype(np.float32)

        # Two cameras at one place differ by a perspective warp.
        per_row = (_LEVEL_ROWS - 1) / height
        per_column = (_LEVEL_COLUMNS - 1) / width
        to_level = [[0, per_row, -low * per_row], [per_column, 0, -left * per_column], [0, 0, 1]]
        return cv2.warpPerspective(
            level,
            to_level @ camera.narrow_to_ray,
            (NARROW_PX, HEIGHT_PX),
            flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
            borderMode=cv2.BORDER_REPLICATE,
        )

    def _cells_seen(
        self, maps: Maps, camera: CameraPose, nearness: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The column and the row of the maps in which each narrow pixel's ray ends."""
        right, _, ahead = camera.narrow_to_ray
        reach = 1 / (np.maximum(nearness, 1e-3) * for_each_pixel(ahead))
        toward = camera.facing * (ahead + 1j * right) / CELL_M
        cell = (camera.place - self._terrain.corner) / CELL_M
        x = for_each_pixel(toward.real) * reach + cell.real
        y = for_each_pixel(toward.imag) * reach + cell.imag
        # The sky's rays end off the maps, where OpenCV looks up three times as slowly.
        rows, columns = maps.surface.shape
        return x.clip(0, columns - 2), y.clip(0, rows - 2)

    def _roughened(self, ground: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Add a grain that is finer than the maps."""
        # As bytes, the places wrap round the 256 pixels of the detail.
        fine = [(place * _DETAIL_PER_CELL).astype(np.int32).astype(np.uint8) for place in (x, y)]
        detail = self._terrain.detail.take(cv2.merge(fine).view(np.uint16))
        return cv2.multiply(ground, _in_four_channels(detail), scale=1 / FULL_LIGHT)

    def _road(
        self, maps: Maps, x: np.ndarray, y: np.ndarray, surface: np.ndarray, nearness: np.ndarray
    ) -> np.ndarray:
        """What the tiles show at those cells, at the frame's full width."""
        across_m, aside_m, along_m = cv2.split(cv2.remap(maps.road, x, y, cv2.INTER_LINEAR))
        # Between two roads the signed distance passes through 0, and would draw a third.
        np.copysign(aside_m, across_m, out=across_m, where=aside_m > 2)
        blur = cv2.convertScaleAbs(nearness, alpha=_NEARNESS_STEPS)
        tile_columns = cv2.LUT(surface, _COLUMN_OF_SURFACE) + cv2.LUT(blur, _COLUMN_OF_BLUR)
        columns = widened(across_m.clip(-_ON_TILE_M, _ON_TILE_M) * TEXELS_PER_M)
        columns += widened(tile_columns, cv2.INTER_NEAREST)
        tiles = self._terrain.tiles
        repeats = widened(along_m / TILE_LENGTH_M)
        rows = (repeats - np.floor(repeats)) * (len(tiles) - 1)
        return cv2.remap(tiles, columns, rows, cv2.INTER_LINEAR)

    def _lay_road(
        self, frame: np.ndarray, road: np.ndarray, ground: np.ndarray, shine: np.ndarray
    ) -> None:
        """Draw the road in the ground's light, and with the shine where it is glossy."""
        cover = cv2.extractChannel(road, 3)
        gloss = _in_four_channels(np.maximum(cover, MATT) - MATT)
        road = cv2.add(road, cv2.multiply(shine, gloss, scale=1 / MATT))
        light = cv2.LUT(_in_four_channels(cv2.extractChannel(ground, 3)), self._colour_of_light)
        road = cv2.multiply(road, widened(light), scale=1 / FULL_LIGHT)
        cv2.copyTo(road, (cover >= MATT).view(np.uint8), frame)


def _in_four_channels(grey: np.ndarray) -> np.ndarray:
    return cv2.cvtColor(grey, cv2.COLOR_GRAY2RGBA)
