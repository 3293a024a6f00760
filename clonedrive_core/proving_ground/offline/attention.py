"""What any model looks at: cover each patch of a frame, and see how far the steering moves."""

import cv2
import numpy as np

from clonedrive_core.proving_ground.offline.replay import Driver
from clonedrive_core.recording.frames import HEIGHT_PX, WIDTH_PX, Floats, Image

_PATCH_PX = 20
_GRID = HEIGHT_PX // _PATCH_PX, WIDTH_PX // _PATCH_PX
_FRAMES_A_MAP = 3
_FAINT = 0.02  # Of full lock. Smaller changes stay dim, even if they are the largest.


class Attention:
    """An attention map for the frames of one video. Each frame renews a third of the patches."""

    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._frames = 0
        self._effects = np.zeros(_GRID)
        self._seen_rows = np.ones(_GRID[0], bool)

    def __call__(self, frame: Image) -> Floats:
        """Return the attention on each pixel, from 0 to 1."""
        steering = self._driver(frame)
        if self._frames == 0:
            self._seen_rows = np.array(
                [self._sees(frame, steering, row) for row in range(_GRID[0])]
            )
        blurred = cv2.blur(frame, (4 * _PATCH_PX, 2 * _PATCH_PX))
        for row, column in np.ndindex(_GRID):
            is_due = self._frames == 0 or (row + column + self._frames) % _FRAMES_A_MAP == 0
            if is_due and self._seen_rows[row]:
                patch = (_band(row), _band(column))
                covered = frame.copy()
                covered[patch] = blurred[patch]
                self._effects[row, column] = abs(self._driver(covered) - steering)
        self._frames += 1
        shares = np.nan_to_num(self._effects / max(self._effects.max(), _FAINT))
        return np.asarray(
            cv2.resize(shares, (WIDTH_PX, HEIGHT_PX), interpolation=cv2.INTER_CUBIC)
        ).clip(0, 1)

    def _sees(self, frame: Image, steering: float, row: int) -> bool:
        """Most models crop the sky and the bonnet, and then need not be asked about them."""
        changed = frame.copy()
        changed[_band(row)] ^= 0x80
        return self._driver(changed) != steering


def _band(index: int) -> slice:
    return slice(index * _PATCH_PX, (index + 1) * _PATCH_PX)
