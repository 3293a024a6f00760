"""What a user's drive.py did to a frame before the network saw it, rebuilt inside the graph."""

from dataclasses import dataclass
from typing import Literal

import cv2
import numpy as np
from onnx import TensorProto

from plumbing.errors import UserError
from recording.frames import HEIGHT_PX, WIDTH_PX
from trainer.keras_import.graph import Chain, floats, integers

Colour = Literal["rgb", "bgr", "yuv", "yuv-2017"]
Scale = Literal["none", "unit", "signed", "centered"]

_LUMA = np.array([0.299, 0.587, 0.114])
_YUV = np.array([_LUMA, 0.492 * ((0, 0, 1) - _LUMA), 0.877 * ((1, 0, 0) - _LUMA)])
_MIXES = {
    "bgr": (np.eye(3)[::-1], (0, 0, 0)),
    "yuv": (_YUV, (0, 128, 128)),
    "yuv-2017": (_YUV[:, ::-1], (0, 128, 128)),  # Red and blue swapped first.
}
_MAX_BLUR_PX = 31


@dataclass(frozen=True)
class Preprocessing:
    crop: tuple[int, int] = (0, 0)
    color: Colour | None = None
    blur: int = 0
    scale: Scale | None = None

    def __post_init__(self) -> None:
        if min(self.crop) < 0 or sum(self.crop) >= HEIGHT_PX - self.blur:
            raise UserError(f"--crop must leave some of the frame's {HEIGHT_PX} rows")
        if self.blur and (self.blur % 2 == 0 or not 0 < self.blur <= _MAX_BLUR_PX):
            raise UserError(f"--blur must be an odd number of pixels, up to {_MAX_BLUR_PX}")

    def add_to(self, chain: Chain, height: int, width: int) -> None:
        """Crop, colour, blur and resize, in the order that drive.py scripts use."""
        chain.crop(1, *self.crop)
        chain.add("Transpose", perm=[0, 3, 1, 2])
        chain.add("Cast", to=TensorProto.FLOAT)
        if self.color in _MIXES:
            matrix, offset = _MIXES[self.color]
            chain.add("Conv", floats(matrix).reshape(3, 3, 1, 1), floats(offset))
            chain.add("Clip", floats(0), floats(255))
        if self.blur > 1:
            line, rim = cv2.getGaussianKernel(self.blur, 0), self.blur // 2
            chain.add("Pad", integers(0, 0, rim, rim, 0, 0, rim, rim), mode="reflect")
            chain.add("Conv", floats([[line @ line.T]] * 3), group=3)
        if (height, width) != (HEIGHT_PX - sum(self.crop), WIDTH_PX):
            chain.resize(height, width)


def parse_crop(text: str | None) -> tuple[int, int]:
    top, colon, bottom = (text or "0:0").partition(":")
    if not (colon and top.isdecimal() and bottom.isdecimal()):
        raise UserError(f"--crop {text} is not TOP:BOTTOM, the rows to cut off, such as 60:25")
    return int(top), int(bottom)
