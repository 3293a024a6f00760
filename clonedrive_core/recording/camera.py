"""The simulator's cameras, and what one would have seen from a pose nearby.

Offsets and headings are positive to the right, as steering is.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from clonedrive_core.recording.frames import HEIGHT_PX, WIDTH_PX, Floats, Image

FOCAL_PX = 138.6
CENTRE_COLUMN = (WIDTH_PX - 1) / 2
HORIZON_ROW = 60.6  # Fitted to public recordings, as is the camera's height.
BONNET_ROW = 135
CAMERA_HEIGHT_M = 1.25
SIDE_CAMERA_OFFSET_M = 0.8


@dataclass(frozen=True)
class Window:
    """Rows `top` to `bottom` of the frame, resized to `height` x `width`."""

    top: int = 0
    bottom: int = HEIGHT_PX
    height: int = HEIGHT_PX
    width: int = WIDTH_PX

    @property
    def whole_shrink(self) -> tuple[int, int] | None:
        """The block of frame pixels behind each window pixel, if that is a whole number."""
        rows, extra_rows = divmod(self.bottom - self.top, self.height)
        columns, extra_columns = divmod(WIDTH_PX, self.width)
        return None if extra_rows or extra_columns else (rows, columns)

    def cut(self, frame: Image) -> Image:
        method = cv2.INTER_AREA if self.whole_shrink else cv2.INTER_LINEAR
        band = frame[self.top : self.bottom]
        return np.asarray(cv2.resize(band, (self.width, self.height), interpolation=method))


class Warp:
    """Moves the camera of images seen through a window, taking the ground as flat."""

    def __init__(self, window: Window) -> None:
        column_px = WIDTH_PX / window.width
        row_px = (window.bottom - window.top) / window.height
        first_column = (column_px - 1) / 2 - CENTRE_COLUMN
        first_row = window.top + (row_px - 1) / 2 - HORIZON_ROW
        self._pixel_to_ray: Floats = np.array(
            [[column_px, 0, first_column], [0, row_px, first_row], [0, 0, FOCAL_PX]]
        )
        self._ray_to_pixel = np.linalg.inv(self._pixel_to_ray)
        self._sky_rows = min(max(math.ceil(-first_row / row_px), 0), window.height)
        self._ground_end = min(
            max(math.ceil((BONNET_ROW - HORIZON_ROW - first_row) / row_px), 0), window.height
        )

    def __call__(self, image: Image, right_m: float, turn_rad: float) -> Image:
        """The view from `right_m` further right, turned `turn_rad`. The bonnet stays put."""
        moved = image.copy()
        cos = math.cos(turn_rad)
        sin = math.sin(turn_rad)
        # The sky is too far away to shift; a ground pixel shifts with its depth below the horizon.
        for top, bottom, shear in (
            (0, self._sky_rows, 0.0),
            (self._sky_rows, self._ground_end, right_m / CAMERA_HEIGHT_M),
        ):
            if bottom == top:
                continue
            pose = np.array([[cos, shear, sin], [0, 1, 0], [-sin, 0, cos]])
            to_source = self._ray_to_pixel @ pose @ self._pixel_to_ray
            to_source[:, 2] += top * to_source[:, 1]
            cv2.warpPerspective(
                image[: self._ground_end],
                to_source,
                (image.shape[1], bottom - top),
                dst=moved[top:bottom],
                flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
                borderMode=cv2.BORDER_REPLICATE,
            )
        return moved


warp_frame = Warp(Window())
