"""The bundled model on the test-only recordings, under other frame rates and graphics."""

from collections.abc import Callable
from dataclasses import replace

import cv2
import numpy as np

from benchmarks import harness
from clonedrive import BUNDLED_MODEL
from clonedrive_core.model_file.model import load_model
from clonedrive_core.proving_ground.offline.replay import replay
from clonedrive_core.recording.frames import Image, decode_frame, encode_jpeg
from clonedrive_core.recording.reader import open_recording
from clonedrive_core.recording.recording import Recording

NAMES = ("lake-keyboard", "jungle-other")
LOOKS: dict[str, Callable[[Image], Image]] = {
    "as recorded": lambda frame: frame,
    "40 % darker": lambda frame: np.asarray(cv2.convertScaleAbs(frame, alpha=0.6)),
    "40 % brighter": lambda frame: np.asarray(cv2.convertScaleAbs(frame, alpha=1.4)),
    "blurred 5x5": lambda frame: np.asarray(cv2.blur(frame, (5, 5))),
    "half the resolution, jagged": lambda frame: frame[::2, ::2].repeat(2, 0).repeat(2, 1),
    "JPEG quality 20": lambda frame: decode_frame(encode_jpeg(frame, quality=20)),
}


def departures(recording: Recording, look: Callable[[Image], Image]) -> int:
    steer = load_model(BUNDLED_MODEL).steer
    return len(replay(lambda frame: steer(look(frame)), recording, with_open_loop=False).departures)


def thinned(recording: Recording) -> Recording:
    """Drop every second image. The last steering holds over the gaps."""
    images = [image if row % 2 == 0 else (None,) * 3 for row, image in enumerate(recording.images)]
    return replace(recording, images=images)


def main() -> None:
    recordings = [open_recording(harness.RECORDINGS / name) for name in NAMES]
    rows = [
        (name, *(departures(recording, look) for recording in recordings))
        for name, look in LOOKS.items()
    ]
    halved = (departures(thinned(recording), LOOKS["as recorded"]) for recording in recordings)
    rows.append(("half the frame rate", *halved))
    harness.print_table(("departures", *(f"`{name}`" for name in NAMES)), rows)


if __name__ == "__main__":
    main()
