"""The landscape through the simulator's camera: ground by ray casting, scenery far to near."""

import math

import cv2
import numpy as np

from clonedrive_core.proving_ground.rendering.flat_landscape import (
    BRIDGE_WALL_HEIGHT_M,
    ROADSIDE_M,
    SKY_ROWS,
    SKYLINE_COLUMNS,
    TEXELS_PER_M_ACROSS,
    Landscape,
)
from clonedrive_core.proving_ground.track.layout import Pose
from clonedrive_core.recording.camera import (
    BONNET_ROW,
    CAMERA_HEIGHT_M,
    CENTRE_COLUMN,
    FOCAL_PX,
    HORIZON_ROW,
)
from clonedrive_core.recording.frames import FRAME_SHAPE, HEIGHT_PX, WIDTH_PX, Floats, Image

_NEAREST_M = 0.8  # Nearer things would project to huge polygons.
_FARTHEST_M = 110.0  # Farther things are a few pixels high.
_SUBPIXEL_BITS = 4  # Without these, edges would jump from pixel to pixel.
# Far rows cover many texels each, and sample a blurred road so as not to shimmer.
_DETAIL_BANDS = ((slice(0, 14), (5, 21)), (slice(14, 36), (2, 5)), (slice(36, None), (1, 1)))
_WALL = (38, 36, 36)
_TRUNK = (74, 56, 40)
_LEAVES = (52, 84, 38)
_BONNET = (142, 130, 108)


class Renderer:
    def __init__(self, landscape: Landscape) -> None:
        self._landscape = landscape
        self._roads = [(rows, cv2.blur(landscape.road, blur)) for rows, blur in _DETAIL_BANDS]
        self._column_angles = np.arctan((np.arange(WIDTH_PX) - CENTRE_COLUMN) / FOCAL_PX)
        # From a pixel below the horizon to metres ahead and to the right, up to scale.
        self._pixel_to_ground = np.array(
            [
                [0, 0, FOCAL_PX * CAMERA_HEIGHT_M],
                [CAMERA_HEIGHT_M, 0, -CENTRE_COLUMN * CAMERA_HEIGHT_M],
                [0, 1, SKY_ROWS - HORIZON_ROW],
            ]
        )

    def render(self, car: Pose, camera_right_m: float = 0.0, along_m: float = 0.0) -> Image:
        camera = car.shifted(camera_right_m)
        frame = np.empty(FRAME_SHAPE, np.uint8)
        # The skyline is a panorama: it turns with the car, and is too far away to shift.
        columns = (camera.heading_rad + self._column_angles) * SKYLINE_COLUMNS / math.tau
        frame[:SKY_ROWS] = self._landscape.skyline.take(columns.astype(int), axis=1, mode="wrap")
        self._draw_ground(frame[SKY_ROWS:], camera)
        self._draw_trees(frame, camera)
        self._draw_walls(frame, camera)
        bonnet_centre = (round(CENTRE_COLUMN - 70 * camera_right_m), HEIGHT_PX + 20)
        bonnet_axes = (150, bonnet_centre[1] - BONNET_ROW - 2)
        cv2.ellipse(frame, bonnet_centre, bonnet_axes, 0, 180, 360, _BONNET, -1, cv2.LINE_AA)
        return frame

    def _draw_ground(self, ground: Image, camera: Pose) -> None:
        cos = math.cos(camera.heading_rad)
        sin = math.sin(camera.heading_rad)
        # The ground is flat, so one perspective warp takes each pixel to its place on the map.
        origin = self._landscape.map_radius_m
        to_map = np.array(
            [[cos, -sin, camera.x_m + origin], [sin, cos, camera.y_m + origin], [0, 0, 1]]
        )

        def seen(top_view: np.ndarray) -> np.ndarray:
            return cv2.warpPerspective(
                top_view,
                to_map @ self._pixel_to_ground,
                (WIDTH_PX, len(ground)),
                flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
                borderMode=cv2.BORDER_REPLICATE,
            )

        ground[:] = seen(self._landscape.ground)
        # The road's map holds the way round the lap as a cosine and a sine, which blend with no
        # seam at the start. With the distance from the middle, that finds the road's own texel.
        phase_cos, phase_sin, right_m = cv2.split(seen(self._landscape.road_map))
        turns = np.arctan2(-phase_sin, -phase_cos) / np.float32(math.tau) + np.float32(0.5)
        road_rows = turns * np.float32(len(self._landscape.road) - 1)
        road_columns = (right_m + np.float32(ROADSIDE_M)) * np.float32(TEXELS_PER_M_ACROSS)
        for band, road in self._roads:
            cv2.remap(
                road,
                road_columns[band],
                road_rows[band],
                cv2.INTER_LINEAR,
                dst=ground[band],
                borderMode=cv2.BORDER_TRANSPARENT,
            )

    def _draw_trees(self, frame: Image, camera: Pose) -> None:
        trees = self._landscape.trees
        ahead_m, right_m = _relative(trees[:, :2], camera)
        # The camera sees 1.15 m aside for each metre ahead, and a crown may reach in from beyond.
        visible = (ahead_m > 2) & (ahead_m < _FARTHEST_M) & (abs(right_m) < 1.2 * ahead_m + 3)
        for index in sorted(np.flatnonzero(visible), key=lambda tree: -ahead_m[tree]):
            ahead = float(ahead_m[index])
            right = float(right_m[index])
            height_m, shade = trees[index, 2:].tolist()
            trunk = [(-0.15, 0.0), (0.15, 0.0), (0.15, height_m / 3), (-0.15, height_m / 3)]
            crown = [(-height_m / 4.5, height_m / 4), (height_m / 4.5, height_m / 4), (0, height_m)]
            for outline, colour in ((trunk, _TRUNK), (crown, tuple(shade * c for c in _LEAVES))):
                _fill(frame, [(ahead, right + aside, up) for aside, up in outline], colour)

    def _draw_walls(self, frame: Image, camera: Pose) -> None:
        ahead_m, right_m = _relative(self._landscape.bridge_walls.reshape(-1, 2, 2), camera)
        visible = (ahead_m.min(axis=1) > _NEAREST_M) & (ahead_m.max(axis=1) < _FARTHEST_M)
        for ahead, right in zip(ahead_m[visible].tolist(), right_m[visible].tolist(), strict=True):
            corners = ((0, 0.0), (1, 0.0), (1, BRIDGE_WALL_HEIGHT_M), (0, BRIDGE_WALL_HEIGHT_M))
            _fill(frame, [(ahead[end], right[end], up) for end, up in corners], _WALL)


def _relative(points_m: Floats, camera: Pose) -> tuple[Floats, Floats]:
    """Metres ahead of the camera, and to its right."""
    x_m = points_m[..., 0] - camera.x_m
    y_m = points_m[..., 1] - camera.y_m
    cos = math.cos(camera.heading_rad)
    sin = math.sin(camera.heading_rad)
    return x_m * cos + y_m * sin, y_m * cos - x_m * sin


def _fill(
    frame: Image, corners_m: list[tuple[float, float, float]], colour: tuple[float, ...]
) -> None:
    """Fill a convex polygon whose corners are metres ahead, right and up."""
    pixels = [
        (
            CENTRE_COLUMN + FOCAL_PX * right / ahead,
            HORIZON_ROW + FOCAL_PX * (CAMERA_HEIGHT_M - up) / ahead,
        )
        for ahead, right, up in corners_m
    ]
    fixed_point = (np.array(pixels) * (1 << _SUBPIXEL_BITS)).astype(np.int32)
    cv2.fillConvexPoly(frame, fixed_point, colour, cv2.LINE_8, _SUBPIXEL_BITS)
