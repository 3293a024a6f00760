"""The light that depends on where the camera looks: the sky, and the shine on the road.

Both change slowly across a frame, so they are worked out for a few rays, and stretched.
"""

import cv2
import numpy as np

from clonedrive_core.proving_ground.rendering.camera_pose import NARROW_PX, CameraPose
from clonedrive_core.proving_ground.rendering.palette import Palette, as_bytes
from clonedrive_core.recording.frames import HEIGHT_PX, WIDTH_PX, Floats, Image

_COLUMNS = 10
_ROWS = 20
_COLUMN_PX, _ROW_PX = np.meshgrid(
    (np.arange(_COLUMNS) + 0.5) * WIDTH_PX / _COLUMNS, (np.arange(_ROWS) + 0.5) * HEIGHT_PX / _ROWS
)
_PIXELS = np.column_stack([_COLUMN_PX.ravel(), _ROW_PX.ravel(), np.ones(_COLUMN_PX.size)])
_ZENITH_FROM = 0.4  # The sine of the height above which the sky gets no darker.
_PALER_TOWARD_SUN = 0.55  # How much brighter the sky is around the sun.
_SHINE_POWER = 7  # The higher, the smaller the patch that mirrors the sun.
_SHEEN_POWER = 5  # Schlick's, for light at a glancing angle.


class Daylight:
    """The light of one frame. Directions are those of a level car: right, up and ahead."""

    def __init__(self, palette: Palette, camera: CameraPose) -> None:
        self._palette = palette
        rays = _PIXELS @ camera.to_ray.T
        self._rays = rays / np.linalg.norm(rays, axis=1, keepdims=True)
        x, y, up = palette.toward_sun
        bearing = complex(x, y) / camera.facing
        self._sun = np.array([bearing.imag, up, bearing.real])
        self._road_up = camera.road_up

    def sky(self) -> Image:
        """Return the sky as a narrow image."""
        palette = self._palette
        height = np.clip(self._rays[:, 1:2] / _ZENITH_FROM, 0, 1) ** 0.7
        colours = (1 - height) * palette.horizon + height * palette.zenith
        nearness_to_sun = np.maximum(self._rays @ self._sun, 0)
        paler = 1 + _PALER_TOWARD_SUN * nearness_to_sun[:, None] ** 4
        return _stretched(colours * paler, NARROW_PX)

    def shine(self) -> Image:
        """What a glossy road adds to its own colour."""
        palette = self._palette
        halfway = self._sun - self._rays
        mirrors = halfway @ self._road_up / np.linalg.norm(halfway, axis=1)
        glances = 1 + np.minimum(self._rays @ self._road_up, 0)
        is_backlit = -self._rays @ self._sun
        strengths = np.column_stack([mirrors, glances, is_backlit]).clip(0, 1)
        strengths **= (_SHINE_POWER, _SHEEN_POWER, 1)
        return _stretched(strengths @ [palette.shine, palette.sheen, palette.glow], WIDTH_PX)


def _stretched(colours: Floats, width_px: int) -> Image:
    """Stretch to the frame's height, with a fourth channel, which is faster in OpenCV."""
    coarse = cv2.cvtColor(as_bytes(colours).reshape(_ROWS, _COLUMNS, 3), cv2.COLOR_RGB2RGBA)
    return np.asarray(cv2.resize(coarse, (width_px, HEIGHT_PX)))
