"""Training speed against Keras, and how time and memory grow with the recording."""

import json
import os
import statistics
import subprocess
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

from benchmarks import harness
from clonedrive_core.plumbing.heap import settle_for_training
from clonedrive_core.recording.reader import open_recording
from clonedrive_core.recording.writer import RecordingWriter
from clonedrive_trainer.data.dataset import Dataset, DataSource
from clonedrive_trainer.recipe import load_recipe
from clonedrive_trainer.training.cluster import join_cluster
from clonedrive_trainer.training.loop import TrainingLoop
from clonedrive_trainer.workflows.plans import fresh_network
from tests.support.services import CLONEDRIVE

ROUNDS = 3
STEPS = {"default": 100, "nvidia-noise": 25}


def against_keras(name: str, folder: Path) -> tuple[str, ...]:
    """Compare training speeds.

    Only our side pays for augmentation. Neither pays for its first, warming, epoch.
    """
    samples = STEPS[name] * load_recipe(name).training.batch_size
    recipe = load_recipe(name).changed({"training.samples_per_epoch": samples})
    recording = open_recording(harness.LAKE)
    shots = [
        (image.location, row.steering + side * recipe.side_camera_steering, mirrored)
        for row, images in zip(recording.rows, recording.images, strict=True)
        for image, side in zip(images, (0, 1, -1), strict=True)
        for mirrored in (False, True)
        if image
    ]
    job = folder / "job.json"
    job.write_text(
        json.dumps({"recipe": recipe.model_dump(), "samples": shots, "steps": STEPS[name]})
    )

    command = [*harness.peer("keras", "keras_fit"), job]
    pipe = subprocess.PIPE
    ours_s = []
    theirs_s = []
    with (
        subprocess.Popen(list(map(str, command)), stdin=pipe, stdout=pipe, text=True) as keras,
        join_cluster() as cluster,
    ):
        assert keras.stdin
        assert keras.stdout
        loop = TrainingLoop(
            network=fresh_network(recipe, 0),
            dataset=Dataset([DataSource(recording)], recipe),
            recipe=recipe,
            seed=0,
            on=cluster,
        )
        for epoch in range(1, ROUNDS + 2):
            print(file=keras.stdin, flush=True)
            theirs_s.append(float(keras.stdout.readline()))
            started_s = time.perf_counter()
            loop.train_epoch(epoch)
            ours_s.append(time.perf_counter() - started_s)
    ours, theirs = (samples / statistics.median(seconds[1:]) for seconds in (ours_s, theirs_s))
    return f"`{name}`", f"{ours:.0f}", f"{theirs:.0f}", f"{ours / theirs:.1f}x"


def growth(copies: int, folder: Path) -> tuple[str, ...]:
    """The second epoch of a real `train`, validation included, and the whole run's peak memory."""
    out = folder / f"{copies}.onnx"
    laps = folder / f"{copies}-times"
    writer = RecordingWriter(laps)
    lake = open_recording(harness.LAKE)
    for number in range(copies * len(lake)):  # Under new names, or the copies would be dropped.
        row = number % len(lake)
        moment = datetime(2024, 1, 1) + timedelta(seconds=number / 10)
        jpegs = [lake.stored(row, camera) or b"" for camera in range(3)]
        writer.append(moment, jpegs, lake.steering[row], lake.throttle[row], lake.speed_mph[row])
    command = [*CLONEDRIVE, "train", laps, "--epochs=2", "--no-lap", "--out", out]
    ends_s = []
    with subprocess.Popen(
        list(map(str, command)), stderr=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        assert process.stderr
        for line in process.stderr:
            if line.startswith("epoch"):
                ends_s.append(time.perf_counter())
            if len(ends_s) == 2:
                break
        _, status, resources = os.wait4(process.pid, 0)
        assert status == 0
    rows = copies * len(lake)
    return f"{rows:,}", f"{ends_s[1] - ends_s[0]:.1f} s", f"{resources.ru_maxrss / 1024:.0f} MB"


def main() -> None:
    settle_for_training()  # As the command does.
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        harness.print_table(
            ("rows", "an epoch", "peak memory"), [growth(n, folder) for n in (1, 10)]
        )
        headings = ("network", "clonedrive, samples a second", "Keras", "ratio")
        harness.print_table(headings, [against_keras(name, folder) for name in STEPS])


if __name__ == "__main__":
    main()
