"""Exported files, and imported ones, against the real Keras 2 and 3."""

import json
import os
from pathlib import Path

import numpy as np
import onnx
import pytest
import torch
from packaging.version import Version
from torch import nn

import clonedrive
from clonedrive_core.model_file.metadata import IMPORT_KEY, stamp
from clonedrive_core.model_file.model import load_model
from clonedrive_trainer.networks.export import as_onnx
from clonedrive_trainer.networks.graph_network import GraphNetwork
from clonedrive_trainer.networks.module_network import ModuleNetwork
from clonedrive_trainer.networks.recipe_network import SteeringNetwork
from clonedrive_trainer.recipe import built_in_names, load_recipe
from tests.support import real_keras
from tests.support.processes import finish, refusal, run
from tests.support.real_keras import in_keras
from tests.trainer.keras_files.make import HERE, probe_frames

OURS = [*built_in_names(), "yuv", "own"]
AS_IT_IS = {"color": "rgb"}  # With no flag, an untrained network's wild steering is refused.


def keras_agrees(cases):
    """Each case is a model's file, and what its script makes of the frames."""
    Path("out").mkdir()
    for name, (model, prepared, _) in cases.items():
        np.save(f"out/{name}.npy", prepared)
        for suffix in (".h5", ".keras"):
            clonedrive.export_model(model, f"out/{name}{suffix}")
    in_keras("predict.py", "out")
    for name, (_, _, wanted) in cases.items():
        assert np.ptp(wanted) > 1e-4, name
        for file in (f"{name}.h5.2", f"{name}.h5.3", f"{name}.keras.3"):
            assert np.load(f"out/{file}.npy")[:, 0] == pytest.approx(wanted, abs=2e-3), file


def whole(model, frames):
    return model, frames, load_model(Path(model)).predict(frames)


def write_untrained(name):
    """A built-in recipe's network; or `yuv`, which is recoloured and oddly sized; or `own`."""
    torch.manual_seed(0)
    odd = load_recipe("default").changed({"input.color": "yuv", "input.width": 90})
    if name == "own":
        layers = nn.Conv2d(3, 6, 3, dilation=2, padding=2), nn.GELU(), nn.Conv2d(6, 6, 3, groups=6)
        head = nn.AdaptiveMaxPool2d(1), nn.Flatten(), nn.LayerNorm(6), nn.Linear(6, 1)
        network = ModuleNetwork(nn.Sequential(*layers, nn.Hardswish(), *head), odd.input)
    else:
        network = SteeringNetwork(odd if name == "yuv" else load_recipe(name))
    for weight in network.parameters():
        weight.data += 0.01 * torch.randn_like(weight)
    onnx.save(as_onnx(network.eval()), f"{name}.onnx")
    return f"{name}.onnx"


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=() if name in ("default", "yuv") else pytest.mark.long)
        for name in OURS
    ],
)
def test_a_file_that_we_handed_in_is_imported_again(name, lap):
    """As it is when a class is graded."""
    frames = np.stack([frame for _, frame in lap.sample_frames(4)])
    _, _, wanted = whole(write_untrained(name), frames)
    assert np.ptp(wanted) > 1e-4
    for suffix in ("h5", "keras"):
        clonedrive.export_model(f"{name}.onnx", f"handed.{suffix}")
        clonedrive.import_model(f"handed.{suffix}", f"{suffix}.onnx")
        assert whole(f"{suffix}.onnx", frames)[2] == pytest.approx(wanted, abs=2e-3)


def test_the_bundled_model_survives_being_handed_in_twice(lap):
    frames = np.stack([frame for _, frame in lap.sample_frames(4)])
    model, _, wanted = whole(clonedrive.BUNDLED_MODEL, frames)
    for time in ("first", "second"):
        clonedrive.export_model(model, f"{time}.h5")
        model = clonedrive.import_model(f"{time}.h5", f"{time}.onnx")["model"]
    assert whole(model, frames)[2] == pytest.approx(wanted, abs=2e-3)
    GraphNetwork(onnx.load(model))  # It refuses a model that cannot learn.


@pytest.mark.installs
def test_what_we_train_takes_the_whole_frame_in_keras_2_and_3(lap):
    frames = np.stack([frame for _, frame in lap.sample_frames(6)])
    cases = {name: whole(write_untrained(name), frames) for name in OURS}
    cases["ours"] = whole(clonedrive.BUNDLED_MODEL, frames)
    cases["old"] = whole(HERE.parents[1] / "compatibility/bc2433f/trained.onnx", frames)
    clonedrive.import_model("bundled", "cured.onnx", color="bgr", output_scale="y*2")
    cases["cured"] = whole("cured.onnx", frames)
    keras_agrees(cases)


@pytest.mark.installs
def test_an_imported_model_comes_back_for_its_own_script(shared, real):
    import cv2

    frames = np.stack([frame for _, frame in real("lake-joystick").sample_frames(8)])
    cases = {}
    for name in ("resizing_lambda.h5", "jungle.h5", "row_norm/model.json"):
        clonedrive.import_model(shared / "keras" / name, model := f"{Path(name).stem}.onnx")
        cases[Path(name).stem] = whole(model, frames)

    flags = {"crop": "60:25", "color": "yuv", "blur": 3, "scale": "unit", "output_scale": "y*2"}
    clonedrive.import_model(shared / "keras/nvidia_yuv.h5", "nvidia.onnx", **flags)
    in_yuv = [cv2.cvtColor(frame[60:135], cv2.COLOR_RGB2YUV) for frame in frames]
    prepared = [cv2.resize(cv2.GaussianBlur(image, (3, 3), 0), (200, 66)) / 255 for image in in_yuv]
    cases["nvidia"] = "nvidia.onnx", np.float32(prepared), whole("nvidia.onnx", frames)[2] / 2
    keras_agrees(cases)


@pytest.mark.installs
def test_random_graphs_are_imported_right_or_refused_and_come_back_the_same():
    Path("graphs").mkdir()
    np.save("graphs/frames.npy", frames := probe_frames())
    in_keras("random_graphs.py", "graphs", 50)
    files = [file for file in sorted(Path("graphs").iterdir()) if file.suffix != ".npy"]
    cases, refused = {}, {}
    for file in files:
        try:
            clonedrive.import_model(file, model := f"{file.stem}.onnx", **AS_IT_IS)
        except clonedrive.UserError as error:
            refused[file.name] = str(error)
            continue
        case = whole(model, frames)
        assert case[2] == pytest.approx(np.load(file.with_suffix(".npy"))[:, 0], 1e-3, 1e-3), file
        if len(cases) < 30 and np.ptp(case[2]) > 1e-4 and abs(case[2]).max() < 100:
            cases[file.stem] = case
    assert len(refused) <= len(files) / 20, refused
    assert all(" layer '" in reason for reason in refused.values()), refused
    keras_agrees(cases)


def test_it_says_what_a_script_must_do():
    flags = {"crop": (20, 10), "color": "yuv", "scale": "unit", "output_scale": "y/25"}
    clonedrive.import_model(HERE / "tf2onnx.onnx", "m.onnx", **flags)
    lines = run("export", "m.onnx", "--out", "m.h5").stdout.splitlines()[1:]
    starts = ["1. cut 20 rows", "2. change from RGB to YUV", "3. resize", "4. scale", "5. steer by"]
    assert [line.strip()[: len(start)] for line, start in zip(lines, starts, strict=True)] == starts
    assert "Udacity's drive.py" in run("export", "bundled", "--out", "b.keras").stdout
    assert "--force" in refusal("export", "bundled", "--out", "b.keras")


def test_what_cannot_be_expressed_is_refused_by_name_and_nothing_is_written():
    layers = nn.Conv2d(3, 4, 5, 4), nn.InstanceNorm2d(4), nn.Flatten(), nn.LazyLinear(1)
    clonedrive.import_model(nn.Sequential(*layers), "odd.onnx", size=(20, 20), scale="unit")
    with pytest.raises(clonedrive.UserError, match="InstanceNormalization"):
        clonedrive.export_model("odd.onnx", "odd.h5")
    assert not list(Path().glob("*.h5"))


def test_an_old_import_that_does_not_say_who_scaled_must_be_imported_again():
    module = nn.Sequential(nn.Flatten(), nn.LazyLinear(1))
    clonedrive.import_model(module, "m.onnx", scale="unit", layout="channels_first")
    model = onnx.load("m.onnx")
    entry = json.loads(load_model(Path("m.onnx")).metadata[IMPORT_KEY]) | {"source": "model.h5"}
    del entry["is_scale_inside"]
    stamp(model, {IMPORT_KEY: entry})
    onnx.save(model, "m.onnx")
    assert "Import it again" in refusal("export", "m.onnx", "--out", "m.h5")


@pytest.mark.parametrize(
    "command", ["train data", "import m.h5", "learn --model=bundled --no-push"]
)
@pytest.mark.parametrize("name", ["model.h5", "model.KERAS", "model.pth"])
def test_onnx_is_never_written_under_another_formats_name(command, name):
    assert "clonedrive export" in refusal(*command.split(), "--out", name)


@pytest.mark.old_keras
@pytest.mark.skipif("OLD_KERAS" not in os.environ, reason="run .ci/old-keras")
@pytest.mark.parametrize("version", ["2.0.9", "2.2.4", "2.4.3"])
def test_old_keras_loads_what_we_say_that_it_loads(version, lap):
    frames = np.stack([frame for _, frame in lap.sample_frames(6)])
    np.save("frames.npy", frames)
    models = {name: write_untrained(name) for name in OURS} | {"ours": clonedrive.BUNDLED_MODEL}
    wanted = {}
    for name, model in models.items():
        oldest = clonedrive.export_model(model, f"{name}.h5")["loads_from_keras"]
        if Version(oldest) <= Version(version):
            wanted[name] = whole(model, frames)[2]
        else:
            Path(f"{name}.h5").unlink()
    assert {"ours", "default", "nvidia-noise"} <= set(wanted)
    python = Path(os.environ["OLD_KERAS"], version, "bin/python")
    done = finish([python, real_keras.HERE / "predict_in_old_keras.py", "."])
    assert done.returncode == 0, done.stderr[-3000:]
    for name, steering in wanted.items():
        assert np.load(f"{name}.npy")[:, 0] == pytest.approx(steering, abs=2e-3), name


@pytest.mark.installs
def test_separable_convolutions_and_rarer_lambdas_are_imported_as_keras_runs_them(lap):
    frames = np.stack([frame for _, frame in lap.sample_frames(4)])
    np.save("frames.npy", frames)
    in_keras("newer_layers.py", ".")
    for name in ("separable2", "separable3", "corners", "normalised"):
        clonedrive.import_model(f"{name}.h5", f"{name}.onnx", **AS_IT_IS)
        steering = whole(f"{name}.onnx", frames)[2]
        assert steering == pytest.approx(np.load(f"{name}.npy")[:, 0], abs=2e-3), name
