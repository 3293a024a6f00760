"""What the product gives for fixed inputs. At a release, this stores it:

python -m tests.compatibility.behaviour tests/compatibility/COMMIT
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import torch

from clonedrive_controller.control.cruise import Cruise
from clonedrive_controller.control.tuning import Tuning
from clonedrive_controller.plant import load_plant
from clonedrive_core.model_file.model import load_model
from clonedrive_core.recording.frames import encode_jpeg
from clonedrive_core.recording.reader import open_recording
from clonedrive_trainer.data.batches import Batches
from clonedrive_trainer.data.dataset import Dataset, DataSource
from clonedrive_trainer.networks.recipe_network import SteeringNetwork
from clonedrive_trainer.recipe import load_recipe

KERAS = Path(__file__).absolute().parents[1] / "trainer" / "keras_files"
CAMERAS = ("center", "left", "right")
RECIPES = {
    **dict.fromkeys(("default", "bundled", "resnet18", "dense", "lenet", "comma")),
    **dict.fromkeys(("nvidia-noise", "nvidia-linear", "nvidia-prelu", "pooled")),
    **{f"1-{name}.toml": f'extends = "{name}"' for name in ("default", "bundled", "resnet18")},
    **{f"2-{n}.toml": f'format_version = 2\nextends = "{n}"' for n in ("default", "bundled")},
}
IMPORTS = {
    "keras1.h5": "--scale=signed",
    "keras2.h5": "--crop=20:10 --color=yuv --blur=3 --scale=signed",
    "keras2-pair.json": "--crop=60:25 --color=bgr --scale=signed",
    "keras3.keras": "--scale=signed",
    "keras3-functional.keras": "--color=yuv-2017",
}


def frame(number):
    rows, columns, channels = np.indices((160, 320, 3))
    wave = np.sin(rows / 17 + columns / (23 + number % 7) + channels + number)
    return (127.5 + 100 * wave).astype(np.uint8)


def write_log(path, rows, separator=",", header=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    (path.parent / "IMG").mkdir(exist_ok=True)
    lines = [header] if header else []
    for row in rows:
        names = [f"{c}_2020_01_01_10_00_{row // 10:02}_{row % 10}00.jpg" for c in CAMERAS]
        for camera, name in enumerate(names):
            (path.parent / "IMG" / name).write_bytes(encode_jpeg(frame(row + camera)))
        values = [f"{value:.3f}" for value in (0.3 * np.sin(row / 5), 0.5, 0, 20.5)]
        values = [value.replace(".", ",") if separator == ";" else value for value in values]
        lines.append(separator.join([*(f"C:\\me\\IMG\\{name}" for name in names), *values]))
    path.write_text("\n".join(lines) + "\n")


def rows_read():
    write_log(Path("plain/driving_log.csv"), range(120))
    write_log(Path("excel/driving_log.csv"), range(9), ";")
    header = "center,left,right,steering,throttle,brake,speed"
    write_log(Path("header/driving_log.csv"), range(9), header=header)
    write_log(Path("parent/a/driving_log.csv"), range(5))
    write_log(Path("parent/b/driving_log.csv"), range(50, 55))
    write_log(Path("backup/driving_log.csv"), range(5))
    write_log(Path("backup/driving_log - Copy.csv"), range(9))
    write_log(Path("twice/driving_log.csv"), [*range(5), *range(5)])
    write_log(Path("shuffled/driving_log.csv"), [3, 0, 4, 1, 2])
    for name in ("plain", "excel", "header", "parent", "backup", "twice", "shuffled"):
        read = open_recording(Path(name))
        found = sum(bool(image) for images in read.images for image in images)
        yield f"rows {name}", [found, read.speed_mph.sum(), *read.steering[:12]]


def recipes():
    sources = [DataSource(open_recording(Path("plain")))]
    for name, text in RECIPES.items():
        if text:
            Path(name).write_text(text)
        recipe = load_recipe(name)
        torch.manual_seed(0)
        network, window = SteeringNetwork(recipe).eval(), recipe.input.window
        pixels = torch.from_numpy(window.cut(frame(0))[None]).permute(0, 3, 1, 2).float()
        sizes = [weight.numel() for weight in network.parameters()]
        yield f"network {name}", [window.height, window.width, network(pixels).item(), *sizes]
        dataset = Dataset(sources, recipe)
        batches = Batches(dataset, recipe, seed=0)
        images, labels = next(batches.epoch(1))
        schedule = recipe.training.epochs, recipe.training.learning_rate, batches.per_epoch
        yield f"samples {name}", [*schedule, len(dataset.training), images.mean(), *labels[:6]]
        dataset.close()


def imports():
    for name, flags in IMPORTS.items():
        command = [sys.executable, "-P", "-m", "clonedrive", "import", KERAS / name, *flags.split()]
        subprocess.run([*command, "--out=m.onnx", "--force"], check=True, timeout=300)
        steer = load_model(Path("m.onnx")).steer
        yield f"import {name}", [steer(frame(number)) for number in range(3)]


def throttles():
    """From rest to 15 mph on the flat; and then up a hill, and down to 10."""
    for tuning in ("auto", "published", "stock"):
        cruise, speed_mph, sent = (
            Cruise(Tuning(load_plant("measured"), tuning)),
            0.0,
            [0] * 2,
        )
        for step in range(300):
            sent.append(cruise.update(15 if step < 200 else 10, speed_mph, step / 20))
            push = (12.1 if sent[-3] > 0 else 45) * sent[-3] - 3 * (100 <= step < 150)
            speed_mph += (push - 0.11 * speed_mph) / 20
        yield f"throttle {tuning} step", sent[2:102:5]
        yield f"throttle {tuning} hill and braking", sent[102::10]


def behaviour():
    found = (pair for part in (rows_read, recipes, imports, throttles) for pair in part())
    return {name: [round(float(value), 5) for value in values] for name, values in found}


if __name__ == "__main__":
    kept = Path(sys.argv[1]).absolute() / "behaviour.json"
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        lines = (f"{json.dumps(key)}: {values}" for key, values in behaviour().items())
        kept.write_text("{\n" + ",\n".join(lines) + "\n}\n")
