"""The gap: how differently public models steer on a real frame, and on our drawing of its spot.

It is the root mean square of the difference, over the spread of the steering on the real frames.
The poses are model-labelled and rough, so the gap is a guide, and the `claims` benchmark decides.
"""

import csv

import numpy as np

import clonedrive
from benchmarks import harness
from benchmarks.grading import claims
from clonedrive_core.proving_ground.simulation.circuit import Circuit
from clonedrive_core.proving_ground.track.layout import Kind
from clonedrive_core.recording.frames import Image, decode_frame, encode_jpeg

_RECORDINGS: dict[Kind, str] = {"lake": "lake-joystick", "jungle": "jungle-middle"}
_EVERY_ROWS = 2


def real_and_drawn(track: Kind) -> list[tuple[Image, Image]]:
    name = _RECORDINGS[track]
    recording = clonedrive.read_recording(harness.RECORDINGS / name)
    circuit = Circuit(track)
    pairs = []
    with (harness.RECORDINGS.parent / "places" / f"{name}.csv").open(encoding="utf-8") as table:
        for pose in list(csv.DictReader(table))[::_EVERY_ROWS]:
            circuit.put(float(pose["metres"]), float(pose["right_m"]), float(pose["turn_rad"]))
            if (real := recording.frame(int(pose["row"]))) is not None:
                pairs.append((real, decode_frame(encode_jpeg(circuit.view()))))
    return pairs


def gap_of(model: clonedrive.Model, pairs: list[tuple[Image, Image]]) -> float:
    real, drawn = np.transpose([[model.steer(frame) for frame in pair] for pair in pairs])
    return float(np.sqrt(np.mean((drawn - real) ** 2)) / real.std())


def main() -> None:
    rows = []
    for track in _RECORDINGS:
        pairs = real_and_drawn(track)
        gaps = [
            gap_of(clonedrive.load_model(claims.FOLDER / claim.model), pairs)
            for claim in claims.read_claims()
            if (claim.track, claim.author_says) == (track, "laps")
        ]
        figures = (f"{gap:.2f}" for gap in (np.median(gaps), min(gaps), max(gaps)))
        rows.append((track, len(pairs), len(gaps), *figures))
    harness.print_table(("track", "frames", "models", "median gap", "least", "greatest"), rows)


if __name__ == "__main__":
    main()
