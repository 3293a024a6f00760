"""Camera frames: 320x160 JPEG on disk and on the wire, RGB bytes in memory."""

from typing import TypeAlias, cast

import numpy as np
import simplejpeg
from numpy.typing import NDArray

from plumbing.errors import UserError, one_line
from plumbing.files import MEGABYTE

WIDTH_PX, HEIGHT_PX = 320, 160
FRAME_SHAPE = (HEIGHT_PX, WIDTH_PX, 3)
MAX_JPEG_BYTES = MEGABYTE

Image: TypeAlias = NDArray[np.uint8]
Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]


class BadFrameError(UserError):
    """The bytes are not a whole JPEG of the camera's size."""


def decode_frame(jpeg: bytes) -> Image:
    if len(jpeg) > MAX_JPEG_BYTES:
        raise BadFrameError(f"the image is larger than {MAX_JPEG_BYTES // MEGABYTE} MB")
    if not jpeg.startswith(b"\xff\xd8"):
        raise BadFrameError("the image is not a JPEG")
    try:
        # The header comes first: a few bytes can claim to be gigapixels.
        height, width, _, _ = simplejpeg.decode_jpeg_header(jpeg)
        if (width, height) != (WIDTH_PX, HEIGHT_PX):
            raise BadFrameError(f"the image is {width}x{height}, not {WIDTH_PX}x{HEIGHT_PX}")
        return cast(Image, simplejpeg.decode_jpeg(jpeg, colorspace="RGB", strict=True))
    except (ValueError, KeyError) as error:
        raise BadFrameError(f"the JPEG is damaged: {one_line(error)}") from error


def encode_jpeg(image: Image, quality: int = 75) -> bytes:
    """Encode as the simulator does, unless told another quality."""
    pixels = np.ascontiguousarray(image)
    return cast(bytes, simplejpeg.encode_jpeg(pixels, quality=quality, colorsubsampling="420"))
