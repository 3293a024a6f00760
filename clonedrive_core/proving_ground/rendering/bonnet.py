"""The front of the car, at the foot of every frame."""

import cv2
import numpy as np

from clonedrive_core.proving_ground.rendering.palette import Palette
from clonedrive_core.recording.camera import BONNET_ROW, CENTRE_COLUMN
from clonedrive_core.recording.frames import HEIGHT_PX, WIDTH_PX, Image

_GLASS = np.array([156, 160, 156])


def paint_bonnet(palette: Palette) -> Image:
    """The paint, the dark edge of the windscreen, and the glass, each as the top of an ellipse.

    It is the same for every camera. If it moved, a network that sees it would learn to steer back
    by the bonnet and not by the road.
    """
    paint = np.array(palette.bonnet)
    bonnet = np.zeros((HEIGHT_PX - BONNET_ROW, WIDTH_PX, 4), np.uint8)
    middle = round(CENTRE_COLUMN), len(bonnet) + 60
    for inset_px, colour in ((2, 0.85 * paint), (4, paint), (15, 0.7 * paint), (18, _GLASS)):
        half_axes = 190 - 3 * inset_px, middle[1] - inset_px
        cv2.ellipse(bonnet, middle, half_axes, 0, 215, 325, [*colour.tolist(), 255], -1)
    return bonnet
