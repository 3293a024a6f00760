"""Every recipe, on data like its author's, and its lap of the lake. Trained models are kept."""

import json
import statistics
import sys
import time
from pathlib import Path

import clonedrive
from benchmarks import harness, stand_in
from clonedrive_core.model_file.metadata import SCORES_KEY
from clonedrive_core.model_file.model import load_model
from clonedrive_core.recording.frames import Image
from clonedrive_core.recording.reader import open_recording
from clonedrive_trainer.recipe import built_in_names

NAMES = [name for name in built_in_names() if name != "bundled"]
# Beside `lake-joystick`, which goes both ways. The other names are those of `record`'s laps.
_MORE_DATA = {
    "comma": "ahead back --epochs=4 --recovery-left left --recovery-right right",
    "nvidia-linear": "jungle-middle",
    "nvidia-noise": "ahead back",
    "pooled": "jungle-middle",
}
_RECORDED = {
    "ahead": "--track=lake --laps=1 --speed=30",
    "back": "--track=lake --laps=1 --speed=30 --layout=2 --reverse",
    "left": "--track=lake --laps=1 --line=left-edge",
    "right": "--track=lake --laps=1 --line=right-edge --layout=2",
}
_AUTHORS_MPH = {"nvidia-noise": 25, "pooled": 15}


def trained(name: str) -> Path:
    def located(word: str) -> object:
        if word in _RECORDED and not (harness.RESULTS / word).exists():
            harness.clonedrive("record", harness.RESULTS / word, *_RECORDED[word].split())
        folder = harness.RESULTS if word in _RECORDED else harness.RECORDINGS
        return word if word.startswith("--") else folder / word

    path = harness.RESULTS / f"{name}.onnx"
    if not path.exists():
        data = map(located, ["lake-joystick", *_MORE_DATA.get(name, "").split()])
        harness.clonedrive("train", *data, "--recipe", name, "--no-lap", "--out", path)
    return path


def inference_ms(path: Path, frames: list[Image]) -> float:
    """The median on one core."""
    model = load_model(path)
    taken_s = []
    for frame in frames:
        started_s = time.perf_counter()
        model.steer(frame)
        taken_s.append(time.perf_counter() - started_s)
    return 1000 * statistics.median(taken_s)


def measure(name: str) -> tuple[object, ...]:
    path = trained(name)
    speed_mph = _AUTHORS_MPH.get(name, 20)
    frames = [frame for _, frame in open_recording(harness.LAKE).sample_frames(200)]
    return (
        f"`{name}`",
        f"{json.loads(load_model(path).metadata[SCORES_KEY])['parameters']:,}",
        f"{inference_ms(path, frames):.2f} ms",
        speed_mph,
        len(clonedrive.lap(path, speed_mph=speed_mph).departures),
        stand_in.lap(path, "lake", speed_mph)["departures"],
    )


if __name__ == "__main__":
    headings = ("recipe", "parameters", "a frame", "mph", "built-in lake", "stand-in")
    harness.print_table(headings, map(measure, sys.argv[1:] or NAMES))
