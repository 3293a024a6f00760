"""An MP4 of a run, with steering and speed drawn on it."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from pathlib import Path

import av
import cv2
import numpy as np

from plumbing.errors import UserError
from plumbing.files import read_bytes, replacing
from recording.camera import CAMERA_HEIGHT_M, CENTRE_COLUMN, FOCAL_PX, HORIZON_ROW
from recording.frames import HEIGHT_PX, MAX_JPEG_BYTES, WIDTH_PX, Image, decode_frame
from recording.reader import ASSUMED_FRAME_PERIOD_S, MAX_FRAME_GAP_S, open_recording
from recording.sources import LOG_NAME, is_jpeg_name
from recording.timestamps import time_in_name_s
from recording.vehicle import FULL_LOCK_RAD, curvature_per_m

_ZOOM = 2
_TICK_S = Fraction(1, 1000)
_PATH_COLOUR = (70, 230, 120)


def write_video(run: Path, out: Path, frames_per_second: float | None = None) -> int:
    """Encode `run` at the pace it was driven, or at a fixed rate. Returns the number of frames."""
    bare = _bare_jpegs(run)
    shots = _bare_shots(bare) if bare else _logged_shots(run)
    with replacing(out) as scratch:
        count = _encode(_paced(shots, frames_per_second), scratch)
        if count == 0:
            raise UserError(f"{run} holds no readable {WIDTH_PX}x{HEIGHT_PX} JPEG")
    return count


def annotate(frame: Image, steering: float, speed_mph: float) -> Image:
    """The frame, enlarged, with the path that this steering takes and a caption."""
    picture = _enlarge(frame)
    ahead_m = np.linspace(2.3, 12, 24)
    right_m = curvature_per_m(steering) * ahead_m**2 / 2
    path = np.column_stack(
        [
            CENTRE_COLUMN + FOCAL_PX * right_m / ahead_m,
            HORIZON_ROW + FOCAL_PX * CAMERA_HEIGHT_M / ahead_m,
        ]
    )
    cv2.polylines(picture, [(path * _ZOOM).astype(np.int32)], False, _PATH_COLOUR, 3, cv2.LINE_AA)
    picture[:30] //= 3
    caption = f"steering {math.degrees(FULL_LOCK_RAD) * steering:+5.1f} deg    {speed_mph:4.1f} mph"
    font = cv2.FONT_HERSHEY_SIMPLEX
    cv2.putText(picture, caption, (10, 21), font, 0.6, (255, 255, 255), 1, cv2.LINE_AA)
    return picture


def _enlarge(frame: Image) -> Image:
    return np.asarray(cv2.resize(frame, None, fx=_ZOOM, fy=_ZOOM))


def _bare_jpegs(run: Path) -> list[Path]:
    if not run.is_dir() or (run / LOG_NAME).exists():
        return []
    jpegs = [entry for entry in run.iterdir() if is_jpeg_name(entry.name)]
    centre = [entry for entry in jpegs if not entry.name.startswith(("left_", "right_"))]
    # Shorter names first, so that 9.jpg comes before 10.jpg.
    return sorted(centre, key=lambda entry: (len(entry.name), entry.name))


def _bare_shots(jpegs: list[Path]) -> Iterator[tuple[float, Image]]:
    for index, path in enumerate(jpegs):
        try:
            frame = decode_frame(read_bytes(path, MAX_JPEG_BYTES))
        except UserError:
            continue
        yield time_in_name_s(path.name) or index * ASSUMED_FRAME_PERIOD_S, _enlarge(frame)


def _logged_shots(run: Path) -> Iterator[tuple[float, Image]]:
    recording = open_recording(run)
    for index, row in enumerate(recording.rows):
        if (frame := recording.frame(index)) is not None:
            yield recording.time_s[index], annotate(frame, row.steering, row.speed_mph)


def _paced(
    shots: Iterable[tuple[float, Image]], frames_per_second: float | None
) -> Iterator[tuple[int, Image]]:
    """Each picture with its time in the video, in ticks. Pauses are cut out."""
    tick, previous_s = 0, None
    for time_s, picture in shots:
        if previous_s is not None:
            step_s = 1 / frames_per_second if frames_per_second else time_s - previous_s
            if not frames_per_second and not 0 <= step_s <= MAX_FRAME_GAP_S:
                step_s = ASSUMED_FRAME_PERIOD_S
            tick += max(round(step_s / _TICK_S), 1)
        previous_s = time_s
        yield tick, picture


def _encode(pictures: Iterable[tuple[int, Image]], path: Path) -> int:
    # H.264 in 4:2:0, with the index at the front, is what every browser plays.
    with av.open(str(path), "w", format="mp4", options={"movflags": "+faststart"}) as container:
        stream = container.add_stream("libx264", rate=30, options={"preset": "veryfast", "bf": "0"})
        stream.width, stream.height = WIDTH_PX * _ZOOM, HEIGHT_PX * _ZOOM
        stream.pix_fmt = "yuv420p"
        stream.codec_context.time_base = _TICK_S
        count = 0
        for tick, picture in pictures:
            frame = av.VideoFrame.from_ndarray(picture, format="rgb24")
            frame.pts, frame.time_base = tick, _TICK_S
            container.mux(stream.encode(frame))
            count += 1
        if count:
            container.mux(stream.encode())
    return count
