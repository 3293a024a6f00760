"""An unfinished run and a finished search. At a release, this keeps what it stores of them:

python -m tests.compatibility.stored_work tests/compatibility/COMMIT
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from clonedrive_core.recording.frames import FRAME_SHAPE, encode_jpeg
from clonedrive_core.recording.writer import RecordingWriter

RECIPE = """extends = "default"
[network]
layers = [{ type = "conv", filters = 2, kernel = 9, stride = 9 }, { type = "dense", units = 2 }]
[training]
epochs = 4
samples_per_epoch = 256
[search]
"augment.shift_m" = [0.1, 0.2]
"""
TRAIN = ["train", "data", "--recipe=small.toml", "--out=m.onnx"]
TUNE = ["tune", "data", "--recipe=small.toml", "--epochs=1"]
KEPT = ["m.checkpoint", "tuned.study", "tuned.toml"]


def write_inputs():
    """Each frame is one grey, which every JPEG library stores alike."""
    Path("small.toml").write_text(RECIPE)
    writer = RecordingWriter(Path("data"))
    for row in range(150):
        moment = datetime(2024, 5, 1, 12) + timedelta(seconds=row / 10)
        jpeg = encode_jpeg(np.full(FRAME_SHAPE, 64 * (row % 3), np.uint8))
        writer.append(moment, [jpeg] * 3, (row % 3 - 1) / 10, 0.5, 20)


def keep(folder):
    clonedrive = [sys.executable, "-P", "-m", "clonedrive"]
    write_inputs()
    subprocess.run([*clonedrive, *TUNE, "--trials=1"], check=True)
    with subprocess.Popen([*clonedrive, *TRAIN]) as training:
        while not Path("m.checkpoint").exists() and training.poll() is None:
            time.sleep(0.005)
        training.kill()
    for name in KEPT:
        shutil.copy(name, folder)


if __name__ == "__main__":
    kept = Path(sys.argv[1]).absolute()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        keep(kept)
