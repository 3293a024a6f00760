"""What a user's drive.py did before and after the network, rebuilt inside the graph."""

from dataclasses import dataclass
from typing import get_args

import cv2
import numpy as np
from onnx import TensorProto

from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.recording.frames import HEIGHT_PX, WIDTH_PX
from clonedrive_trainer.data.scaling import SCALINGS
from clonedrive_trainer.graphs.builder import Chain, floats, integers
from clonedrive_trainer.graphs.colours import AFTER_RESIZING, Colour, add_colour
from clonedrive_trainer.graphs.resizing import Method, add_resize
from clonedrive_trainer.importing.flags import Flags
from clonedrive_trainer.importing.steps import Affine, parse_formula

NAMED_SCALES = ("none", "unit", "signed", "centered")
SCALE_CHOICES = "unit (x/255), signed (x/127.5-1), centered (x/255-0.5), none, or as 'x/205.5-1'"
_MAX_BLUR_PX = 31
_MAX_SIDE_PX = 1024


class MissingFlagsError(UserError):
    """The network cannot take a whole frame, and nothing says how its script prepared one."""


@dataclass(frozen=True)
class Preprocessing(Flags):
    """Flags that are checked, and can add themselves to a graph.

    With `crop_after_resize`, the whole frame is resized to `size`, and `crop` is in pixels of that.
    """

    def __post_init__(self) -> None:
        if self.crop_after_resize and not (self.size and self.crop):
            raise UserError("--crop-after-resize needs --size, of the resized frame, and --crop")
        rows, columns = self._size_before_crop
        rows_left, columns_left = self.cropped_size
        if min(self._margins) < 0 or rows_left <= self.blur:
            raise UserError(f"--crop must leave some of the frame's {rows} rows")
        if columns_left <= self.blur:
            raise UserError(f"--crop must leave some of the frame's {columns} columns")
        if self.blur and (self.blur % 2 == 0 or not 0 < self.blur <= _MAX_BLUR_PX):
            raise UserError(f"--blur must be an odd number of pixels, up to {_MAX_BLUR_PX}")
        if not all(0 < side <= _MAX_SIDE_PX for side in self.size or ()):
            raise UserError(f"--size must be from 1 to {_MAX_SIDE_PX} each way")
        if not all(self.deviation or ()):
            raise UserError("--deviation cannot be 0")
        for flag, given, kind in (("color", self.color, Colour), ("resize", self.resize, Method)):
            if given and given not in get_args(kind):
                raise UserError(f"--{flag} must be one of: {', '.join(get_args(kind))}")
        _ = self.input_formula, self.output_formula

    @property
    def cropped_size(self) -> tuple[int, int]:
        top, bottom, left, right = self._margins
        rows, columns = self._size_before_crop
        return rows - top - bottom, columns - left - right

    @property
    def input_formula(self) -> Affine:
        if self.scale is None or self.scale in NAMED_SCALES:
            (gain,), (offset,) = SCALINGS[self.scale or "none"]
            return Affine(gain, offset)
        return parse_formula(self.scale, "--scale", SCALE_CHOICES)

    @property
    def output_formula(self) -> Affine:
        return parse_formula(self.output_scale or "y", "--output-scale", "as '(y-0.5)*2'")

    def add_to(self, chain: Chain, height: int, width: int, scales: bool = True) -> None:
        """Add its nodes, in the order that scripts use. `scales` is false if a Lambda does that."""
        self.add_picture_to(chain, height, width)
        if scales:
            self.input_formula.add_to(chain)
        if self.mean or self.deviation:
            mean = np.reshape(self.mean or 0, (-1, 1, 1))
            spread = np.reshape(self.deviation or 1, (-1, 1, 1))
            chain.scale(1 / spread, -mean / spread)
        if self.reshape_channels:
            shape = chain.frames_by(*chain.shape()[1:])
            chain.add("Transpose", perm=[0, 2, 3, 1])
            chain.add("Reshape", shape)

    def add_picture_to(self, chain: Chain, height: int, width: int) -> None:
        """All but the scaling."""
        colour = self.color or "rgb"
        top, bottom, left, right = self._margins
        if not self.crop_after_resize:
            chain.crop(1, top, bottom)
            chain.crop(2, left, right)
        chain.add("Transpose", perm=[0, 3, 1, 2])
        chain.add("Cast", to=TensorProto.FLOAT)
        is_late = colour in AFTER_RESIZING and not self.color_before_resize
        if not is_late:
            add_colour(chain, colour, rounds=not self.no_rounding)
        if self.blur > 1 and not self.blur_after_resize:
            self._add_blur(chain)
        if self.crop_after_resize:
            self._add_resize(chain, self._size_before_crop)
            chain.crop(2, top, bottom)
            chain.crop(3, left, right)
        elif (height, width) != self.cropped_size:
            self._add_resize(chain, (height, width))
        if self.blur > 1 and self.blur_after_resize:
            self._add_blur(chain)
        if is_late:
            add_colour(chain, colour, rounds=not self.no_rounding)

    def _add_blur(self, chain: Chain) -> None:
        line = cv2.getGaussianKernel(self.blur, 0)
        rim = self.blur // 2
        channels = chain.shape()[1]
        chain.add("Pad", integers(0, 0, rim, rim, 0, 0, rim, rim), mode="reflect")
        chain.add("Conv", floats([[line @ line.T]] * channels), group=channels)
        if not self.no_rounding:
            chain.round()

    def _add_resize(self, chain: Chain, size: tuple[int, int]) -> None:
        add_resize(chain, size, self.resize, rounds=not self.no_rounding)
        chain.add("Clip", floats(0), floats(255))

    @property
    def _size_before_crop(self) -> tuple[int, int]:
        if self.crop_after_resize and self.size:
            return self.size[0], self.size[1]
        return HEIGHT_PX, WIDTH_PX

    @property
    def _margins(self) -> tuple[int, ...]:
        return (*(self.crop or ()), 0, 0, 0, 0)[:4]
