"""Camera frames: 320x160 JPEG on disk and on the wire, RGB bytes in memory."""

from typing import TypeAlias, cast

import numpy as np
import simplejpeg
from numpy.typing import NDArray

from clonedrive_core.car.vehicle import MAX_JPEG_BYTES
from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.plumbing.files import MEGABYTE, check_not_a_pointer

WIDTH_PX = 320
HEIGHT_PX = 160
FRAME_SHAPE = (HEIGHT_PX, WIDTH_PX, 3)

Image: TypeAlias = NDArray[np.uint8]
Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]


class BadFrameError(UserError):
    """The bytes are not a whole JPEG of the camera's size."""


def is_jpeg(content: bytes) -> bool:
    return content.startswith(b"\xff\xd8")


def decode_frame(jpeg: bytes, into: Image | None = None) -> Image:
    if len(jpeg) > MAX_JPEG_BYTES:
        raise BadFrameError(f"the image is larger than {MAX_JPEG_BYTES // MEGABYTE} MB")
    if not is_jpeg(jpeg):
        raise BadFrameError("the image is not a JPEG")
    try:
        # The header comes first: a few bytes can claim to be gigapixels.
        height, width, _, _ = simplejpeg.decode_jpeg_header(jpeg)
        _check_size(width, height)
        return cast(Image, simplejpeg.decode_jpeg(jpeg, "RGB", buffer=into, strict=True))
    except (ValueError, KeyError) as error:
        raise BadFrameError(f"the JPEG is damaged: {one_line(error)}") from error


def decode_stored(content: bytes) -> Image:
    """A frame from a recording, where it may have been converted to PNG."""
    check_not_a_pointer("it", content)
    if not content.startswith(b"\x89PNG"):
        return decode_frame(content)
    import cv2

    _check_size(*png_size_px(content))
    frame = cv2.imdecode(np.frombuffer(content, np.uint8), cv2.IMREAD_COLOR_RGB)
    if frame is None:
        raise BadFrameError("the PNG is damaged")
    return cast(Image, frame)


def png_size_px(png: bytes) -> tuple[int, int]:
    """The width and the height, from its header."""
    return int.from_bytes(png[16:20]), int.from_bytes(png[20:24])


def _check_size(width: int, height: int) -> None:
    if (width, height) != (WIDTH_PX, HEIGHT_PX):
        raise BadFrameError(
            f"the image is {width}x{height}, not {WIDTH_PX}x{HEIGHT_PX}; use the simulator's own"
            " frames, as cropping and resizing happen inside the model"
        )


def encode_jpeg(image: Image, quality: int = 75) -> bytes:
    """Encode as the simulator does, unless told another quality."""
    pixels = np.ascontiguousarray(image)
    return cast(bytes, simplejpeg.encode_jpeg(pixels, quality=quality, colorsubsampling="420"))
