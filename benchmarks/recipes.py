"""Every recipe on the same real data: trained on lake-joystick, driven on lake-keyboard."""

import json
import statistics
import subprocess
import sys
import time
from pathlib import Path

from benchmarks import harness
from model_file.model import load_model
from proving_ground.evaluation import evaluate
from recording.frames import Image
from recording.reader import open_recording
from trainer.recipe import built_in_names


def inference_ms(path: Path, frames: list[Image]) -> float:
    """The median on one core."""
    model, taken_s = load_model(path), []
    for frame in frames:
        started_s = time.perf_counter()
        model.steer(frame)
        taken_s.append(time.perf_counter() - started_s)
    return 1000 * statistics.median(taken_s)


def measure(name: str) -> tuple[object, ...]:
    path, started_s = harness.RESULTS / f"{name}.onnx", time.perf_counter()
    flags = ["--recipe", name, "--out", str(path), "--force", "--json"]
    command = [*harness.CLONEDRIVE, "train", str(harness.LAKE), *flags]
    facts = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    training_s = time.perf_counter() - started_s

    unseen = open_recording(harness.RECORDINGS / "lake-keyboard")
    scores = evaluate(name, load_model(path).steer, [unseen]).total
    return (
        f"`{name}`",
        f"{facts['parameters']:,}",
        f"{training_s:.0f} s",
        f"{inference_ms(path, [frame for _, frame in unseen.sample_frames(200)]):.2f} ms",
        f"{scores.mse:.4f}",
        scores.departures,
    )


if __name__ == "__main__":
    names = sys.argv[1:] or [name for name in built_in_names() if name != "bundled"]
    headings = ("recipe", "parameters", "training", "inference", "mse", "departures")
    harness.print_table(headings, map(measure, names))
