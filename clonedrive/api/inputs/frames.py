"""One camera frame, in any of the forms that a caller may have it."""

import os

import numpy as np

from clonedrive.api.inputs.paths import PathLike, as_path
from clonedrive_core.car.vehicle import MAX_JPEG_BYTES
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import read_bytes
from clonedrive_core.recording.frames import FRAME_SHAPE, Image, decode_stored

Frame = Image | bytes | PathLike


def stored_or_pixels(frame: Frame) -> bytes | Image:
    if isinstance(frame, str | os.PathLike):
        return read_bytes(as_path(frame), MAX_JPEG_BYTES)
    if isinstance(frame, bytes):
        return frame
    pixels = np.ascontiguousarray(frame)
    if pixels.shape != FRAME_SHAPE or pixels.dtype.name != "uint8":
        raise UserError(
            f"a frame is uint8 RGB of shape {FRAME_SHAPE}, and this is {pixels.dtype} of shape"
            f" {pixels.shape}; cropping and scaling happen inside the model"
        )
    return pixels


def pixels_of(frame: Frame) -> Image:
    content = stored_or_pixels(frame)
    return decode_stored(content) if isinstance(content, bytes) else content
