"""Drawing on a frame: the paths that steerings take, what a model looks at, and a caption."""

import math
import textwrap
from collections.abc import Sequence

import cv2
import numpy as np

from clonedrive_core.car.vehicle import AXLE_TO_CAMERA_M, FULL_LOCK_DEG, curvature_per_m
from clonedrive_core.recording.camera import CAMERA_HEIGHT_M, CENTRE_COLUMN, FOCAL_PX, HORIZON_ROW
from clonedrive_core.recording.frame_facts import FrameFacts
from clonedrive_core.recording.frames import Floats, Image

ZOOM = 2
_DRIVER_COLOUR = (70, 230, 120)
_MODEL_COLOURS = ((245, 164, 93), (90, 162, 255))
_GLOW = (255, 60, 200)
_WHITE = (255, 255, 255)
_CAPTION_PX = 30
_NAME_LETTERS = 12
_LETTERS_A_LINE = 80
_LINE_PX = 20


def enlarge(frame: Image) -> Image:
    return np.asarray(cv2.resize(frame, None, fx=ZOOM, fy=ZOOM))


def lit(frame: Image, heat: Floats) -> Image:
    glow = 0.75 * heat[..., np.newaxis] ** 2
    return np.asarray(0.7 * frame * (1 - glow) + glow * np.array(_GLOW), dtype=np.uint8)


def annotate(
    frame: Image,
    steering: float,
    speed_mph: float,
    models: Sequence[tuple[str, float]] = (),
    driver: str = "driver",
) -> Image:
    """The frame, enlarged, with each path and its caption. NaN leaves a value out."""
    picture = enlarge(frame)
    paths = [(driver if models else "steering", steering, _DRIVER_COLOUR)]
    paths += [(*model, colour) for model, colour in zip(models, _MODEL_COLOURS, strict=False)]
    picture[:_CAPTION_PX] //= 3
    left_px = 10
    for name, value, colour in paths:
        if math.isfinite(value):
            _draw_path(picture, value, colour)
            name = name[:_NAME_LETTERS]
            left_px = _write(picture, f"{name} {FULL_LOCK_DEG * value:+5.1f} deg", left_px, colour)
    if math.isfinite(speed_mph):
        _write(picture, f"{speed_mph:4.1f} mph", left_px, _WHITE)
    return picture


def annotate_driven(frame: Image, facts: FrameFacts, note: str = "") -> Image:
    """The same for a frame of a run: who steered, what the model wanted, and the room."""
    models = [(facts.model, facts.model_steering)] if facts.model_steering is not None else []
    picture = annotate(frame, facts.steering, facts.speed_mph, models, driver="sent")
    room = "the road is not seen" if facts.room_m is None else f"{facts.room_m:+.1f} m of room"
    lag = [f"{facts.lag_s:.2f} s of lag"] if facts.lag_s else []
    state = ", ".join([f"{facts.authority} steers", room, *lag, *facts.faults]).replace("_", " ")
    lines = [state, *textwrap.wrap(note, _LETTERS_A_LINE, max_lines=2)]
    foot = picture[-_LINE_PX * len(lines) - _LINE_PX // 2 :]
    foot //= 3
    for number, line in enumerate(lines):
        _write(foot[number * _LINE_PX :], line, 10, _WHITE)
    return picture


def _draw_path(picture: Image, steering: float, colour: tuple[int, int, int]) -> None:
    ahead_m = np.linspace(2.3, 12, 24)
    right_m = curvature_per_m(steering) * (AXLE_TO_CAMERA_M + ahead_m) ** 2 / 2
    columns = CENTRE_COLUMN + FOCAL_PX * right_m / ahead_m
    path = np.column_stack([columns, HORIZON_ROW + FOCAL_PX * CAMERA_HEIGHT_M / ahead_m])
    cv2.polylines(picture, [(path * ZOOM).astype(np.int32)], False, colour, 3, cv2.LINE_AA)


def _write(picture: Image, text: str, left_px: int, colour: tuple[int, int, int]) -> int:
    """Returns where the next text may start, in steps, so that it does not jitter."""
    text = text.encode("ascii", "replace").decode()  # All that the font has.
    cv2.putText(
        picture, text, (left_px, 20), cv2.FONT_HERSHEY_SIMPLEX, 0.45, colour, 1, cv2.LINE_AA
    )
    return left_px + 8 * len(text) + 12
