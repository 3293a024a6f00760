"""The road monitor's accuracy, on real recordings and on the stand-in.

Any further recording with side cameras can be named, and gets a row.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import clonedrive
from benchmarks import harness, stand_in
from clonedrive_core.recording.reader import open_recording
from clonedrive_core.recording.recording import LEFT, RIGHT, Recording

_FRAMES = 500
_TRAINED_ON = ("lake-joystick", "jungle-middle")
_UNSEEN = ("lake-keyboard", "jungle-test", "jungle-other")
_DRIVERS = {"lake": "krutinpolra", "jungle": "tmssmith"}  # Each uses the whole of the road.


def _on_real_frames(recording: Recording) -> tuple[object, ...]:
    rows = [row for row, _ in recording.sample_frames(len(recording))]
    positions = [clonedrive.road_position(frame) for _, frame in recording.sample_frames(len(rows))]
    known = list(filter(None, positions))
    gaps_m = list(_camera_gaps_m(recording, rows[:: max(len(rows) // _FRAMES, 1)]))
    return (
        f"`{recording.name}`" + " (trained on)" * (recording.name in _TRAINED_ON),
        f"{len(rows):,}",
        f"{1 - len(known) / len(rows):.1%}",
        sum(position.room_m < 0 for position in known),
        f"{np.median(gaps_m):.2f} m" if gaps_m else "",
    )


def _camera_gaps_m(recording: Recording, rows: list[int]) -> Iterator[float]:
    for row in rows:
        frames = [recording.frame(row, camera) for camera in (LEFT, RIGHT)]
        left, right = (
            None if frame is None else clonedrive.road_position(frame) for frame in frames
        )
        if left and right:
            yield right.offset_m - left.offset_m


def _on_the_stand_in(track: str, *flags: str) -> tuple[object, ...]:
    model = harness.RECORDINGS.parent / "claims" / f"{_DRIVERS[track]}.onnx"
    with tempfile.TemporaryDirectory() as scratch:
        trace = Path(scratch, "trace.csv")
        stand_in.lap(
            model, track, 20, f"--trace={trace}", *flags, gateway_flags=[f"--record={scratch}/run"]
        )
        true_m = np.loadtxt(trace, delimiter=",", skiprows=1)[:, 2]
        run = open_recording(Path(scratch, "run"))
        read = [clonedrive.road_position(frame) for _, frame in run.sample_frames(len(run))]
    errors_m = np.array(
        [abs(position.offset_m - m) for position, m in zip(read, true_m, strict=True) if position]
    )
    spread = (f"{value:.2f} m" for value in (errors_m.mean(), np.percentile(errors_m, 99)))
    return " ".join([track, *flags]), f"{1 - len(errors_m) / len(read):.1%}", *spread


def main() -> None:
    paths = [
        *(harness.RECORDINGS / name for name in (*_TRAINED_ON, *_UNSEEN)),
        *map(Path, sys.argv[1:]),
    ]
    harness.print_table(
        ("recording", "frames", "unknown", "read as off the road", "right minus left camera"),
        (_on_real_frames(open_recording(path)) for path in paths),
    )
    harness.print_table(
        ("lap of the stand-in", "unknown", "mean error of the offset", "99th percentile"),
        (_on_the_stand_in(*how) for how in (["lake"], ["jungle"], ["jungle", "--shadows"])),
    )


if __name__ == "__main__":
    main()
