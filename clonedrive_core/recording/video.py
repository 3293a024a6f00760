"""An MP4 of a run, at the pace that it was driven."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import av

from clonedrive_core.car.vehicle import MAX_JPEG_BYTES
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import read_bytes, replacing
from clonedrive_core.recording.frame_facts import FrameFacts
from clonedrive_core.recording.frames import HEIGHT_PX, WIDTH_PX, Floats, Image, decode_frame
from clonedrive_core.recording.incidents.folder import is_incident, read_incident
from clonedrive_core.recording.logs.ordering import ASSUMED_FRAME_PERIOD_S, MAX_FRAME_GAP_S
from clonedrive_core.recording.logs.sources import is_jpeg_name
from clonedrive_core.recording.logs.timestamps import time_in_name_s
from clonedrive_core.recording.overlay import ZOOM, annotate, annotate_driven, enlarge, lit
from clonedrive_core.recording.reader import open_recording
from clonedrive_core.recording.recording import Recording

_TICK_S = Fraction(1, 1000)


class _Shot(NamedTuple):
    time_s: float
    frame: Image
    steering: float = math.nan
    speed_mph: float = math.nan
    facts: FrameFacts | None = None


def write_video(
    run: Path,
    out: Path,
    frames_per_second: float | None = None,
    models: Mapping[str, Callable[[Image], float]] | None = None,
    attention: Callable[[Image], Floats] | None = None,
    warn: Callable[[list[str]], None] = lambda _: None,
) -> int:
    """Encode `run` at the pace it was driven, or at a fixed rate. Returns the number of frames."""

    def picture_of(shot: _Shot) -> Image:
        paths = [(name, steer(shot.frame)) for name, steer in (models or {}).items()]
        frame = lit(shot.frame, attention(shot.frame)) if attention else shot.frame
        if shot.facts and not paths:
            return annotate_driven(frame, shot.facts, cause)
        if math.isnan(shot.steering) and not paths:
            return enlarge(frame)
        return annotate(frame, shot.steering, shot.speed_mph, paths)

    cause = read_incident(run).explanation if is_incident(run) else ""
    source = _open(run)
    if isinstance(source, Recording):
        warn(source.warnings)
    shots = _logged_shots(source) if isinstance(source, Recording) else _bare_shots(source)
    pictures = ((shot.time_s, picture_of(shot)) for shot in shots)
    return write_pictures(pictures, out, str(run), frames_per_second)


def write_pictures(
    pictures: Iterable[tuple[float, Image]],
    out: Path,
    source: str,
    frames_per_second: float | None = None,
) -> int:
    """Write frames as a video. Each comes with its time in seconds, and is already enlarged."""
    with replacing(out) as scratch:
        count = _encode(_paced(pictures, frames_per_second), scratch)
        if count == 0:
            raise UserError(f"{source} holds no readable {WIDTH_PX}x{HEIGHT_PX} JPEG")
    return count


def _open(run: Path) -> Recording | list[Path]:
    """A recording, or else the JPEGs of a folder that has no log."""
    try:
        recording = open_recording(run)
    except UserError:
        entries = list(run.iterdir()) if run.is_dir() else []
        jpegs = [
            entry
            for entry in entries
            if is_jpeg_name(entry.name) and not entry.name.startswith(("left_", "right_"))
        ]
        if not jpegs or any(entry.suffix.lower() == ".csv" for entry in entries):
            raise
        # Shorter names first, so that 9.jpg comes before 10.jpg.
        return sorted(jpegs, key=lambda entry: (len(entry.name), entry.name))
    recording.require_frames("film")
    return recording


def _bare_shots(jpegs: list[Path]) -> Iterator[_Shot]:
    for index, path in enumerate(jpegs):
        with suppress(UserError):
            frame = decode_frame(read_bytes(path, MAX_JPEG_BYTES))
            yield _Shot(time_in_name_s(path.name) or index * ASSUMED_FRAME_PERIOD_S, frame)


def _logged_shots(recording: Recording) -> Iterator[_Shot]:
    for index, row in enumerate(recording.rows):
        if (frame := recording.frame(index)) is not None:
            yield _Shot(
                recording.time_s[index],
                frame,
                row.steering,
                row.speed_mph,
                recording.facts.get(index),
            )


def _paced(
    shots: Iterable[tuple[float, Image]], frames_per_second: float | None
) -> Iterator[tuple[int, Image]]:
    """Yield each frame with its time in the video, in ticks. Pauses are cut out."""
    tick = 0
    previous_s = None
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
    # FFmpeg takes what comes before a colon for a protocol, unless it is told which.
    address = f"file:{path.absolute()}"
    with av.open(address, "w", format="mp4", options={"movflags": "+faststart"}) as container:
        stream = container.add_stream("libx264", rate=30, options={"preset": "veryfast", "bf": "0"})
        stream.width = WIDTH_PX * ZOOM
        stream.height = HEIGHT_PX * ZOOM
        stream.pix_fmt = "yuv420p"
        stream.codec_context.time_base = _TICK_S
        count = 0
        for tick, picture in pictures:
            frame = av.VideoFrame.from_ndarray(picture, format="rgb24")
            frame.pts = tick
            frame.time_base = _TICK_S
            container.mux(stream.encode(frame))
            count += 1
        if count:
            container.mux(stream.encode())
    return count
