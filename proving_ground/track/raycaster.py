"""A terrain through the simulator's camera, which pitches and rolls with the road.

For each column of a level camera, the ground's height is sampled at growing depths. The highest
sample so far hides all behind it, and that gives each pixel's depth. The depths are then turned to
the true camera, and each pixel looks its colour up in the maps.

A place on the map is a complex number. A direction has three parts, which are those of a level
car: right, up and ahead. Nearness is 1 / depth, as that runs straight across a plane in a picture.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from proving_ground.track.daylight import Daylight
from proving_ground.track.layout import Pose
from proving_ground.track.looks import as_bytes
from proving_ground.track.surfaces import (
    BLURRED_FROM_M,
    BLURS_PX,
    MATT,
    TEXELS_PER_M,
    TILE_LENGTH_M,
    TILE_REACH_M,
)
from proving_ground.track.terrain import CELL_M, FULL_LIGHT, NO_ROAD, Maps, Terrain
from recording.camera import BONNET_ROW, CAMERA_HEIGHT_M, CENTRE_COLUMN, FOCAL_PX, HORIZON_ROW
from recording.frames import HEIGHT_PX, WIDTH_PX, Floats, Image
from recording.vehicle import CAMERA_AHEAD_M

_TILT_RAD = math.atan((HEIGHT_PX / 2 - HORIZON_ROW) / FOCAL_PX)  # The camera looks down.
_TILTED = np.array(
    [
        [1, 0, 0],
        [0, math.cos(_TILT_RAD), -math.sin(_TILT_RAD)],
        [0, math.sin(_TILT_RAD), math.cos(_TILT_RAD)],
    ]
)
# From a pixel's column, row and 1, to its direction from the car.
_PIXEL_TO_RAY = _TILTED @ [[1, 0, -CENTRE_COLUMN], [0, -1, (HEIGHT_PX - 1) / 2], [0, 0, FOCAL_PX]]
_CORNERS = np.array([[0, WIDTH_PX, 0, WIDTH_PX], [0, 0, HEIGHT_PX, HEIGHT_PX], [1, 1, 1, 1]])
_PIXEL_COLUMNS = np.arange(WIDTH_PX, dtype=np.float32)
_PIXEL_ROWS = np.arange(HEIGHT_PX, dtype=np.float32)[:, None]

_LEVEL_COLUMNS = 176  # Fewer than the picture has, as the ground is smooth.
_LEVEL_ROWS = 160
_DEPTHS_M = np.geomspace(1.5, 330, 150, dtype=np.float32)
_SKY_NEARNESS = -0.02  # Under 0, so that blending it with the land's gives a clean skyline.
_NEARNESS = np.tile(
    [1 / _DEPTHS_M[0], *(1 / _DEPTHS_M), _SKY_NEARNESS, _SKY_NEARNESS], _LEVEL_COLUMNS
)
_APART = 64.0 * np.arange(_LEVEL_COLUMNS)[:, None]  # So that one interpolation serves all columns.

# The tiles lie side by side in one picture. These tables give the column at which to look.
_TILE_PX = round(2 * TILE_REACH_M * TEXELS_PER_M)
_COLUMN_OF_SURFACE = (_TILE_PX * (len(BLURS_PX) * np.arange(256) + 0.5)).astype(np.float32)
_COLUMN_OF_SURFACE[NO_ROAD] = -10 * _TILE_PX  # Off the picture, where nothing covers the ground.
_NEARNESS_STEPS = 512  # To 1 / m, when it is held in a byte.
_BLUR_AT_NEARNESS = np.searchsorted(BLURRED_FROM_M, _NEARNESS_STEPS / (np.arange(256) + 0.1))
_COLUMN_OF_BLUR = (_TILE_PX * _BLUR_AT_NEARNESS).astype(np.float32)

_DETAIL_PER_CELL = 5  # Pixels of fine grain along one cell of the maps.
_MOST_THINGS = 36  # The largest in the picture. Each costs time, and the small ones hardly show.
_NEAR_OVERPASS_M = 45.0  # Within this, the maps that hold the upper road are drawn.
_GLASS = np.array([156, 160, 156])


class _Eye(NamedTuple):
    place: complex
    height_m: float
    facing: complex
    """The car's heading, of length 1."""
    to_ray: Floats
    """As `_PIXEL_TO_RAY`, with the road's pitch and roll."""


class Raycaster:
    def __init__(self, terrain: Terrain) -> None:
        self._terrain = terrain
        self._course = terrain.course
        shade = np.array([*terrain.look.shade, 1.0])
        sunlit = np.arange(256)[:, None, None] / FULL_LIGHT
        self._colour_of_light = as_bytes(FULL_LIGHT * (shade + (1 - shade) * sunlit))
        self._bonnet = _paint_bonnet(np.array(terrain.look.bonnet))

    def render(self, car: Pose, camera_right_m: float = 0.0, along_m: float = 0.0) -> Image:
        """Safe to call from several threads. `along_m` says which road the car is on."""
        grade = self._course.grade_at(along_m)
        # A car that is askew on a slope has part of it as pitch, and the rest as roll.
        askew_rad = self._course.pose_at(along_m).heading_rad - car.heading_rad
        axes = _axes(pitch=grade * math.cos(askew_rad), roll=grade * math.sin(askew_rad))
        right_m, up_m, ahead_m = axes @ (camera_right_m, CAMERA_HEIGHT_M, CAMERA_AHEAD_M)
        facing = complex(math.cos(car.heading_rad), math.sin(car.heading_rad))
        eye = _Eye(
            place=complex(car.x_m, car.y_m) + facing * complex(ahead_m, right_m),
            height_m=float(self._course.heights_m(along_m) + up_m),
            facing=facing,
            to_ray=axes @ _PIXEL_TO_RAY,
        )
        maps = self._maps_at(along_m)
        nearness = self._nearness(maps, eye)
        daylight = Daylight(self._terrain.look, eye.to_ray, facing, road_up=axes[:, 1])
        frame = daylight.sky()
        land = self._land(maps, eye, nearness, daylight)
        cv2.copyTo(land, (nearness > 0).view(np.uint8), frame)
        self._draw_things(frame, eye, nearness)
        cv2.copyTo(self._bonnet, self._bonnet[..., 3], frame[BONNET_ROW:])
        return np.asarray(cv2.cvtColor(frame, cv2.COLOR_RGBA2RGB))

    def _maps_at(self, along_m: float) -> Maps:
        span = self._terrain.overpass
        if span and span.start_m - _NEAR_OVERPASS_M < along_m < span.end_m + _NEAR_OVERPASS_M:
            return self._terrain.above
        return self._terrain.below

    def _nearness(self, maps: Maps, eye: _Eye) -> np.ndarray:
        """For each pixel, with the depth taken level and straight ahead."""
        # The level camera spans just the slopes, sideways and upwards, that the true one sees.
        rays = eye.to_ray @ _CORNERS
        left, low = (rays[:2] / rays[2]).min(axis=1)
        right, high = (rays[:2] / rays[2]).max(axis=1)
        sideways = np.linspace(left, right, _LEVEL_COLUMNS)[:, None]
        toward = (eye.facing * (1 + 1j * sideways) / CELL_M).astype(np.complex64)
        cell = (eye.place - self._terrain.corner) / CELL_M
        x = toward.real * _DEPTHS_M + cell.real
        y = toward.imag * _DEPTHS_M + cell.imag
        heights_m = cv2.remap(maps.height_m, x, y, cv2.INTER_LINEAR, borderValue=(-999.0,))

        # In each column, the slope up to the highest ground so far. It is padded at both ends, so
        # that a ray below it all meets the nearest ground, and one above it all the sky.
        rises = ((heights_m - eye.height_m) / _DEPTHS_M).clip(-20, 20)
        skyline = np.empty((_LEVEL_COLUMNS, len(_DEPTHS_M) + 3))
        skyline[:, 0] = -30
        skyline[:, 1:-2] = np.maximum.accumulate(rises, axis=1)
        skyline[:, -2] = skyline[:, -3] + 1e-4
        skyline[:, -1] = 30
        slopes = np.linspace(low, high, _LEVEL_ROWS) + _APART
        level = np.interp(slopes, (skyline + _APART).ravel(), _NEARNESS).astype(np.float32)

        # Two cameras at one place differ by a perspective warp.
        per_row = (_LEVEL_ROWS - 1) / (high - low)
        per_column = (_LEVEL_COLUMNS - 1) / (right - left)
        to_level = [[0, per_row, -low * per_row], [per_column, 0, -left * per_column], [0, 0, 1]]
        return cv2.warpPerspective(
            level,
            to_level @ eye.to_ray,
            (WIDTH_PX, HEIGHT_PX),
            flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
            borderMode=cv2.BORDER_REPLICATE,
        )

    def _land(self, maps: Maps, eye: _Eye, nearness: np.ndarray, daylight: Daylight) -> np.ndarray:
        # Each pixel's ray, followed to its depth, ends in a cell of the maps.
        reach = 1 / (np.maximum(nearness, 1e-3) * _for_each_pixel(eye.to_ray[2]))
        toward = eye.facing * (eye.to_ray[2] + 1j * eye.to_ray[0]) / CELL_M
        cell = (eye.place - self._terrain.corner) / CELL_M
        x = _for_each_pixel(toward.real) * reach + cell.real
        y = _for_each_pixel(toward.imag) * reach + cell.imag
        ground = cv2.remap(maps.ground, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        # As bytes, the places wrap round the 256 pixels of the detail.
        fine = [(place * _DETAIL_PER_CELL).astype(np.int32).astype(np.uint8) for place in (x, y)]
        detail = self._terrain.detail.take(cv2.merge(fine).view(np.uint16))
        land = cv2.multiply(ground, cv2.cvtColor(detail, cv2.COLOR_GRAY2RGBA), scale=1 / FULL_LIGHT)

        surface = cv2.remap(maps.surface, x, y, cv2.INTER_NEAREST, borderValue=(NO_ROAD,))
        top = int((surface != NO_ROAD).any(axis=1).argmax())  # No road is to be seen above it.
        road = self._road(maps, x[top:], y[top:], surface[top:], nearness[top:])
        cover = cv2.extractChannel(road, 3)
        gloss = _in_four_channels(np.maximum(cover, MATT) - MATT)
        road = cv2.add(road, cv2.multiply(daylight.shine()[top:], gloss, scale=1 / MATT))
        sunlit = _in_four_channels(cv2.extractChannel(ground[top:], 3))
        road = cv2.multiply(road, cv2.LUT(sunlit, self._colour_of_light), scale=1 / FULL_LIGHT)
        cv2.copyTo(road, (cover >= MATT).view(np.uint8), land[top:])
        return land

    def _road(
        self, maps: Maps, x: np.ndarray, y: np.ndarray, surface: np.ndarray, nearness: np.ndarray
    ) -> np.ndarray:
        """What the tiles show at those cells."""
        across_m, aside_m, along_m = cv2.split(cv2.remap(maps.road, x, y, cv2.INTER_LINEAR))
        # Between two roads the signed distance passes through 0, and would draw a third.
        np.copysign(aside_m, across_m, out=across_m, where=aside_m > 2)
        on_tile_m = np.clip(across_m, 0.3 - TILE_REACH_M, TILE_REACH_M - 0.3)
        columns: np.ndarray = on_tile_m * TEXELS_PER_M
        columns += cv2.LUT(surface, _COLUMN_OF_SURFACE)
        columns += cv2.LUT(cv2.convertScaleAbs(nearness, alpha=_NEARNESS_STEPS), _COLUMN_OF_BLUR)
        tiles = self._terrain.tiles
        repeats = along_m / TILE_LENGTH_M
        rows = (repeats - np.floor(repeats)) * (len(tiles) - 1)
        return cv2.remap(tiles, columns, rows, cv2.INTER_LINEAR)

    def _draw_things(self, frame: np.ndarray, eye: _Eye, nearness: np.ndarray) -> None:
        """From back to front, each where no land is nearer."""
        x_m, y_m, foot_m, width_m, tall_m, sprite = self._terrain.things.T
        # Dividing by the heading turns the map, so that real is ahead and imaginary is right.
        local = (x_m + 1j * y_m - eye.place) / eye.facing
        depth_m = local.real
        up_m = foot_m + tall_m / 2 - eye.height_m
        middles = np.linalg.inv(eye.to_ray) @ [local.imag, up_m, depth_m]
        px_per_m = 1 / np.maximum(middles[2], 1e-6)
        sizes = np.array([width_m, tall_m]) * px_per_m
        corners = middles[:2] * px_per_m - sizes / 2
        in_view = (corners < [[WIDTH_PX], [HEIGHT_PX]]).all(0) & (corners + sizes > 2).all(0)
        seen = np.flatnonzero(in_view & (depth_m > 2) & (px_per_m < 100) & (sizes[1] > 2))
        # Nearness counts besides size: a post guides a model, and a far tree does not.
        weight = sizes[1, seen] * px_per_m[seen]
        chosen = seen[np.argsort(weight)[-_MOST_THINGS:]]
        for at in chosen[np.argsort(-depth_m[chosen])].tolist():
            left, top = map(int, corners[:, at].tolist())
            width, height = map(math.ceil, sizes[:, at].tolist())
            window = np.s_[max(top, 0) : top + height, max(left, 0) : left + width]
            is_clear = nearness[window] < 1 / (0.95 * float(depth_m[at]))
            if is_clear.any():
                picture: np.ndarray = self._terrain.sprites[int(sprite[at])]
                picture = cv2.resize(picture, (width, height), interpolation=cv2.INTER_NEAREST)
                picture = picture[max(-top, 0) : HEIGHT_PX - top, max(-left, 0) : WIDTH_PX - left]
                cv2.copyTo(picture, picture[..., 3] * is_clear, frame[window])


def _paint_bonnet(paint: Floats) -> Image:
    """The paint, the dark edge of the windscreen, and the glass, each as the top of an ellipse.

    It is the same for every camera. If it moved, a network that sees it would learn to steer back
    by the bonnet and not by the road.
    """
    bonnet = np.zeros((HEIGHT_PX - BONNET_ROW, WIDTH_PX, 4), np.uint8)
    middle = round(CENTRE_COLUMN), len(bonnet) + 60
    for inset_px, colour in ((2, 0.85 * paint), (4, paint), (15, 0.7 * paint), (18, _GLASS)):
        half_axes = 190 - 3 * inset_px, middle[1] - inset_px
        cv2.ellipse(bonnet, middle, half_axes, 0, 215, 325, [*colour.tolist(), 255], -1)
    return bonnet


def _axes(pitch: float, roll: float) -> Floats:
    """The car's right, up and ahead as columns, in those of a level car. Both are slopes."""
    right = (1 + pitch**2, roll, -roll * pitch)  # The cross product of the other two.
    axes = np.column_stack([right, (-roll, 1, -pitch), (0, pitch, 1)])
    return np.asarray(axes / np.linalg.norm(axes, axis=0))


def _for_each_pixel(terms: np.ndarray) -> np.ndarray:
    by_column, by_row, constant = terms.tolist()
    return np.asarray(by_column * _PIXEL_COLUMNS + (by_row * _PIXEL_ROWS + constant))


def _in_four_channels(grey: np.ndarray) -> np.ndarray:
    return cv2.cvtColor(grey, cv2.COLOR_GRAY2RGBA)
