"""Whether a model reads the road or the smears of the warp.

The side cameras show what 0.8 m of offset really looks like. A model that answers the warped
centre frame differently would get a replay score that says nothing about the simulator.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clonedrive_core.proving_ground.offline.replay import Driver
from clonedrive_core.recording.camera import SIDE_CAMERA_OFFSET_M, warp_frame
from clonedrive_core.recording.recording import CENTER, LEFT, RIGHT, Recording

TOLERATED_DISAGREEMENT = 0.25  # The warp itself is only about this true.
_FAINT_RESPONSE = 0.01  # Less is no steering back at all.
_SAMPLED_ROWS = 300


@dataclass(frozen=True)
class SideCheck:
    """The mean steering back towards the path from 0.8 m aside, for each kind of view."""

    real: float
    warped: float

    @property
    def disagreement(self) -> float:
        return abs(self.warped - self.real) / max(abs(self.real), _FAINT_RESPONSE)

    @property
    def warning(self) -> str | None:
        answers = (
            f"from {SIDE_CAMERA_OFFSET_M:g} m aside it steers back by {self.real:+.3f} in real"
            f" images, and by {self.warped:+.3f} in those that replay makes"
        )
        if max(self.real, self.warped) < _FAINT_RESPONSE:
            return f"it does not steer back when off the path: {answers}"
        if self.disagreement <= TOLERATED_DISAGREEMENT:
            return None
        if self.warped > self.real:
            return f"it may drive worse than replay says, as it reads the warp's smears: {answers}"
        return f"it may drive better than replay says: {answers}"


def check_sides(driver: Driver, recordings: Sequence[Recording]) -> SideCheck | None:
    """Compare real side cameras with warps. None if no row has all three images."""
    rows = [
        (recording, row)
        for recording in recordings
        for row, images in enumerate(recording.images)
        if all(images) and row not in recording.left_out
    ]
    real = []
    warped = []
    for recording, row in rows[:: max(len(rows) // _SAMPLED_ROWS, 1)]:
        centre, left, right = (recording.frame(row, camera) for camera in (CENTER, LEFT, RIGHT))
        if centre is None or left is None or right is None:
            continue
        real.append(driver(left) - driver(right))
        warped.append(
            driver(warp_frame(centre, -SIDE_CAMERA_OFFSET_M, 0))
            - driver(warp_frame(centre, SIDE_CAMERA_OFFSET_M, 0))
        )
    return SideCheck(float(np.mean(real)) / 2, float(np.mean(warped)) / 2) if real else None
