"""Drawing on a frame: the paths that steerings take, what a model looks at, and a caption."""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from clonedrive_core.car.vehicle import AXLE_TO_CAMERA_M, FULL_LOCK_DEG, curvature_per_m
from clonedrive_core.recording.camera import CAMERA_HEIGHT_M, CENTRE_COLUMN, FOCAL_PX, HORIZON_ROW
from clonedrive_core.recording.frames import Floats, Image

ZOOM = 2
_DRIVER_COLOUR = (70, 230, 120)
_MODEL_COLOURS = ((245, 164, 93), (90, 162, 255))
_GLOW = (255, 60, 200)
_WHITE = (255, 255, 255)
_CAPTION_PX = 30
_NAME_LETTERS = 12


def enlarge(frame: Image) -> Image:
    return np.asarray(cv2.resize(frame, None, fx=ZOOM, fy=ZOOM))


def lit(frame: Image, heat: Floats) -> Image:
    glow = 0.75 * heat[..., np.newaxis] ** 2
    return np.asarray(0.7 * frame * (1 - glow) + glow * np.array(_GLOW), dtype=np.uint8)


def annotate(
    frame: Image, steering: float, speed_mph: float, models: Sequence[tuple[str, float]] = ()
) -> Image:
    """The frame, enlarged, with each path and its caption. NaN leaves a value out."""
    picture = enlarge(frame)
    paths = [("driver" if models else "steering", steering, _DRIVER_COLOUR)]
    paths += [(*model, colour) for model, colour in zip(models, _MODEL_COLOURS, strict=False)]
    picture[:_CAPTION_PX] //= 3
    left_px = 10
    for name, value, colour in paths:
        if math.isfinite(value):
            _draw_path(picture, value, colour)
            name = name[:_NAME_LETTERS].encode("ascii", "replace").decode()  # All the font has.
            left_px = _write(picture, f"{name} {FULL_LOCK_DEG * value:+5.1f} deg", left_px, colour)
    if math.isfinite(speed_mph):
        _write(picture, f"{speed_mph:4.1f} mph", left_px, _WHITE)
    return picture


def _draw_path(picture: Image, steering: float, colour: tuple[int, int, int]) -> None:
    ahead_m = np.linspace(2.3, 12, 24)
    right_m = curvature_per_m(steering) * (AXLE_TO_CAMERA_M + ahead_m) ** 2 / 2
    columns = CENTRE_COLUMN + FOCAL_PX * right_m / ahead_m
    path = np.column_stack([columns, HORIZON_ROW + FOCAL_PX * CAMERA_HEIGHT_M / ahead_m])
    cv2.polylines(picture, [(path * ZOOM).astype(np.int32)], False, colour, 3, cv2.LINE_AA)


def _write(picture: Image, text: str, left_px: int, colour: tuple[int, int, int]) -> int:
    """Returns where the next text may start, in steps, so that it does not jitter."""
    cv2.putText(
        picture, text, (left_px, 20), cv2.FONT_HERSHEY_SIMPLEX, 0.45, colour, 1, cv2.LINE_AA
    )
    return left_px + 8 * len(text) + 12
