import json
import shutil
from pathlib import Path

import cv2
import h5py
import numpy as np
import pytest

from model_file.model import SteeringModel, load_model
from plumbing.errors import UserError
from proving_ground.simulator_client import SimulatorClient
from tests.support.cars import ask
from tests.support.processes import Up, refusal, run, run_json
from tests.trainer.keras_files.make import HERE, probe_frames
from trainer.keras_import.importer import KerasModel
from trainer.keras_import.preprocessing import Preprocessing

ANSWERS = json.loads((HERE / "answers.json").read_text())
SIGNED = Preprocessing(scale="signed")


def imported(path, preprocessing=SIGNED):
    return SteeringModel(KerasModel(path).to_onnx(preprocessing))


def edited(change):
    shutil.copy(HERE / "keras2.h5", "edited.h5")
    with h5py.File("edited.h5", "r+") as file:
        config = json.loads(file.attrs["model_config"])
        change(config["config"]["layers"], file)
        file.attrs["model_config"] = json.dumps(config)
    return Path("edited.h5")


@pytest.mark.parametrize("name", ANSWERS)
def test_each_form_gives_what_real_keras_gave(name):
    model = imported(HERE / name, Preprocessing() if "functional" in name else SIGNED)
    assert model.predict(probe_frames()) == pytest.approx(ANSWERS[name], abs=1e-4)


def test_the_weights_of_a_pair_find_their_json():
    steering = imported(HERE / "keras2-pair.h5").predict(probe_frames())
    assert steering == pytest.approx(ANSWERS["keras2-pair.json"], abs=1e-4)


@pytest.mark.parametrize(
    ("colour", "code"),
    [("bgr", cv2.COLOR_RGB2BGR), ("yuv", cv2.COLOR_RGB2YUV), ("yuv-2017", cv2.COLOR_BGR2YUV)],
)
def test_preprocessing_in_the_graph_is_opencvs(colour, code):
    inside = imported(HERE / "keras2.h5", Preprocessing((20, 10), colour, 5, "signed"))
    outside = [
        cv2.resize(cv2.GaussianBlur(cv2.cvtColor(frame[20:-10], code), (5, 5), 0), (320, 160))
        for frame in probe_frames()
    ]
    expected = imported(HERE / "keras2.h5").predict(np.array(outside))
    assert inside.predict(probe_frames()) == pytest.approx(expected, abs=0.005)


def test_what_cannot_be_imported_is_named():
    assert "--scale" in refusal("import", HERE / "keras2.h5", "--out", "m.onnx")
    with pytest.raises(UserError, match=r"LSTM layer .* is unsupported"):
        imported(edited(lambda layers, file: layers[3].update(class_name="LSTM")))
    for name in ("keras2.h5", "keras3.keras"):
        Path(name).write_bytes((HERE / name).read_bytes()[:20_000])
        with pytest.raises(UserError, match=f"cannot import {name}"):
            imported(Path(name))
    assert not Path("m.onnx").exists()


def test_weights_outside_the_file_are_refused():
    def add_outside(layers, file):
        file.create_dataset("model_weights/x", (4,), "f4", external=[("secret", 0, 16)])

    with pytest.raises(UserError, match="outside files"):
        imported(edited(add_outside))


def test_up_imports_on_the_fly():
    with (
        Up(HERE / "keras3.keras", "--scale", "signed").ready() as up,
        SimulatorClient(up.port) as car,
    ):
        expected = imported(HERE / "keras3.keras").steer(np.full((160, 320, 3), 128, np.uint8))
        assert ask(car).steering == pytest.approx(expected, abs=1e-3)


def test_a_real_users_model(shared, real):
    model = shared / "keras" / "nvidia_yuv.h5"
    flags = ["--crop", "60:25", "--blur", 3, "--scale", "unit"]
    run("import", model, "--out", "m.onnx", "--color", "yuv", *flags)
    steer, recording = load_model(Path("m.onnx")).steer, real("lake-keyboard")
    steering = [steer(recording.frame(row)) for row in (0, 500, 1000)]
    assert steering == pytest.approx([-0.3275, -0.1511, -0.0645], abs=0.02)

    lake = shared / "recordings" / "lake-joystick"
    assert (
        run_json("import", model, "--out", "n.onnx", "--recording", lake, *flags)["color"] == "yuv"
    )
    assert "--crop" in KerasModel(model).missing_flags(Preprocessing())
