"""Drawing what stands by the road into a frame, behind whatever land is nearer."""

import cv2
import numpy as np

from clonedrive_core.proving_ground.rendering.camera_pose import CameraPose
from clonedrive_core.recording.frames import HEIGHT_PX, WIDTH_PX, Floats, Image

_MAX_BILLBOARDS = 24  # The largest in the image. Each costs time, and the small ones hardly show.
_NEAREST_M = 2.0  # Anything nearer is beside the car, and would fill the image.
_SMALLEST_PX = 2
_OWN_GROUND = 0.95  # Land at this share of a thing's depth is what it stands on, and hides nothing.


class Billboards:
    def __init__(self, table: Floats, sprites: list[Image]) -> None:
        """Set up the billboards of a terrain's `table`."""
        x_m, y_m, foot_m, width_m, tall_m, sprite = table.T
        self._places = x_m + 1j * y_m
        self._middles_m = foot_m + tall_m / 2
        self._sizes_m = np.array([width_m, tall_m])
        self._sprites = [sprites[int(number)] for number in sprite]

    def draw(self, frame: np.ndarray, camera: CameraPose, nearness: np.ndarray) -> None:
        """Draw the billboards from back to front."""
        # Dividing by the heading turns the map, so that real is ahead and imaginary is right.
        local = (self._places - camera.place) / camera.facing
        depths_m = local.real
        to_pixel = cv2.invert(camera.to_ray)[1]
        middles = to_pixel @ np.array([local.imag, self._middles_m - camera.height_m, depths_m])
        px_per_m = 1 / np.maximum(middles[2], 1e-6)
        sizes = self._sizes_m * px_per_m
        corners = middles[:2] * px_per_m - sizes / 2
        is_in_view = (corners < [[WIDTH_PX], [HEIGHT_PX]]) & (corners + sizes > _SMALLEST_PX)
        is_fit = (depths_m > _NEAREST_M) & (px_per_m < 100) & (sizes[1] > _SMALLEST_PX)
        seen = np.flatnonzero(is_in_view[0] & is_in_view[1] & is_fit)
        # Nearness counts besides size: a post guides a model, and a far tree does not.
        chosen = seen[(sizes[1, seen] * px_per_m[seen]).argsort()[-_MAX_BILLBOARDS:]]
        chosen = chosen[(-depths_m[chosen]).argsort()]
        for at, corner, size, hidden_from in zip(
            chosen.tolist(),
            corners[:, chosen].T.astype(int).tolist(),
            np.ceil(sizes[:, chosen]).T.astype(int).tolist(),
            (1 / (_OWN_GROUND * depths_m[chosen])).tolist(),
            strict=True,
        ):
            left, top = corner
            width, height = size
            window = slice(max(top, 0), top + height), slice(max(left, 0), left + width)
            picture = cv2.resize(self._sprites[at], size, interpolation=cv2.INTER_NEAREST)
            picture = picture[max(-top, 0) : HEIGHT_PX - top, max(-left, 0) : WIDTH_PX - left]
            is_clear = nearness[window] < hidden_from
            cv2.copyTo(picture, picture[..., 3] * is_clear, frame[window])
