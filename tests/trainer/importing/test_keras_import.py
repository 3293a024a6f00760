import json
import re
import shutil
from pathlib import Path

import cv2
import h5py
import numpy as np
import pytest

from clonedrive_core.model_file.model import SteeringModel, load_model
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.proving_ground.simulator_client import SimulatorClient
from clonedrive_trainer.graphs.builder import Chain
from clonedrive_trainer.importing.keras.layers import add_layer
from clonedrive_trainer.importing.keras.model import KerasModel
from clonedrive_trainer.importing.keras.topology import KerasLayer
from clonedrive_trainer.importing.preprocessing import Preprocessing
from tests.support.cars import ask
from tests.support.keras_pairs import write_dense_pair
from tests.support.models import write_model
from tests.support.ports import free_port
from tests.support.processes import refusal, run, run_json, run_pasted
from tests.support.services import Up
from tests.trainer.keras_files.make import HERE, probe_frames

ANSWERS = json.loads((HERE / "answers.json").read_text())
NO_FLAGS = Preprocessing()


def imported(path, preprocessing=NO_FLAGS):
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
    model = imported(HERE / name)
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
    unreadable = edited(lambda layers, file: layers[1]["config"].update(function="normalise"))
    assert "--scale unit" in refusal("import", unreadable, "--out", "m.onnx")
    with pytest.raises(UserError, match=r"LSTM layer .* is unsupported"):
        imported(edited(lambda layers, file: layers[3].update(class_name="LSTM")))
    for name in ("keras2.h5", "keras3.keras"):
        Path(name).write_bytes((HERE / name).read_bytes()[:20_000])
        with pytest.raises(UserError, match=f"cannot import {name}"):
            imported(Path(name))
    assert not Path("m.onnx").exists()


def test_a_scale_overrides_a_lambda_and_stands_in_for_one_that_cannot_be_read():
    halved = imported(HERE / "keras2.h5").predict(probe_frames() // 2)
    even = probe_frames() // 2 * 2
    unreadable = edited(lambda layers, file: layers[1]["config"].update(function="normalise"))
    for path in (HERE / "keras2.h5", unreadable):
        steering = imported(path, Preprocessing(scale="x/255 - 1")).predict(even)
        assert steering == pytest.approx(halved, abs=1e-4)
    assert "is read: x/127.5-1" in run("import", HERE / "keras1.h5", "--out", "m.onnx").stderr


def test_the_input_shape_may_be_in_the_models_own_config():
    shutil.copy(HERE / "keras2.h5", "built.h5")
    with h5py.File("built.h5", "r+") as file:
        model = json.loads(file.attrs["model_config"])
        first = model["config"]["layers"].pop(0)
        model["config"]["build_input_shape"] = first["config"]["batch_input_shape"]
        file.attrs["model_config"] = json.dumps(model)
    steering = imported(Path("built.h5")).predict(probe_frames())
    assert steering == pytest.approx(ANSWERS["keras2.h5"], abs=1e-4)


@pytest.mark.parametrize("axis", [1, 2, 3])
def test_batch_normalisation_on_any_axis(axis):
    frames, chain = probe_frames(), Chain()
    gamma, beta, mean, variance = np.random.default_rng(0).uniform(1, 2, (4, frames.shape[axis]))
    config = {"axis": [axis], "epsilon": 0.5}
    NO_FLAGS.add_to(chain, 160, 320)
    add_layer(chain, KerasLayer("BatchNormalization", config, [gamma, beta, mean, variance]))
    ours = SteeringModel(chain.unchecked().SerializeToString()).run(frames).transpose(0, 2, 3, 1)
    expected = gamma * (frames.swapaxes(axis, 3) - mean) / np.sqrt(variance + 0.5) + beta
    np.testing.assert_allclose(ours.swapaxes(axis, 3), expected, atol=1e-3)


def test_weights_outside_the_file_are_refused():
    def add_outside(layers, file):
        file.create_dataset("model_weights/x", (4,), "f4", external=[("secret", 0, 16)])

    with pytest.raises(UserError, match="outside files"):
        imported(edited(add_outside))


@pytest.mark.long
def test_up_imports_on_the_fly():
    with (
        Up(HERE / "keras3.keras", "--output-scale", "y/10").ready() as up,
        SimulatorClient(up.port) as car,
    ):
        expected = imported(HERE / "keras3.keras").steer(np.full((160, 320, 3), 128, np.uint8))
        assert ask(car).steering == pytest.approx(expected / 10, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "flags", "expected"),
    [
        (
            "nvidia_yuv.h5",
            "--crop=60:25 --color=yuv --blur=3 --scale=unit",
            (-0.3275, -0.1511, -0.0645),
        ),
        ("resizing_lambda.h5", "", (-0.1627, 0.0491, 0.0150)),
        ("row_norm/model.json", "", (-0.2398, 0.1222, 0.0174)),
        (
            "shifted_output.h5",
            "--crop=69:22 --resize=pil --output-scale=(y-0.5)*2.4175",
            (-0.1133, 0.1959, -0.1143),
        ),
    ],
)
def test_real_users_models_steer_as_their_own_scripts_did(shared, real, name, flags, expected):
    assert (
        run_json("import", shared / "keras" / name, "--out=m.onnx", *flags.split())["warnings"]
        == []
    )
    steer, recording = load_model(Path("m.onnx")).steer, real("lake-keyboard")
    steering = [steer(recording.frame(row)) for row in (0, 500, 1000)]
    assert steering == pytest.approx(expected, abs=0.002)


@pytest.mark.long
def test_a_recording_finds_a_real_models_flags(shared):
    model, lake = shared / "keras" / "nvidia_yuv.h5", shared / "recordings" / "lake-joystick"
    assert "drive.py prepared them" in refusal("import", model, "--out=m.onnx")
    told = run("import", model, "--out=m.onnx", "--recording", lake, status=2).stderr
    assert "--crop 60:25 --color yuv --blur 3 --scale unit" in told.splitlines()[1]
    facts = run_json(
        "import", model, "--out=m.onnx", "--recording", lake, "--crop=60:25", "--color=yuv"
    )
    assert (facts["scale"], facts["blur"], facts["warnings"]) == ("unit", 3, [])


@pytest.mark.long
def test_a_near_tie_in_the_search_is_refused_with_a_command_for_each_rival(shared):
    model, lake = shared / "keras" / "nvidia_yuv.h5", shared / "recordings" / "lake-keyboard"
    told = run(
        "import", model, "--out=m.onnx", "--recording", lake, "--crop=60:25", status=2
    ).stderr
    likeliest, rival = re.findall(r"^  (clonedrive import .*)", told, re.MULTILINE)
    assert "--color yuv" in likeliest
    assert "--color bgr" in rival
    assert not Path("m.onnx").exists()
    run_pasted(rival)
    assert Path("m-2.onnx").exists()


@pytest.mark.parametrize("name", [f"keras{n}-branching.{s}" for n in "23" for s in ("h5", "keras")])
def test_branches_inner_models_two_heads_and_the_speed(name):
    expected = np.loadtxt((HERE / name).with_suffix(".txt"))
    for pick in ("1", "steer"):
        model = imported(HERE / name, Preprocessing(pick=pick, speed_input=15))
        assert model.predict(probe_frames()) == pytest.approx(expected, abs=1e-4)
    for flags, words in ((NO_FLAGS, "--speed-input"), (Preprocessing(speed_input=9), "--pick")):
        with pytest.raises(UserError, match=words):
            imported(HERE / name, flags)


def test_a_pair_takes_its_namesake_and_knows_anothers_weights():
    white = np.full((160, 320, 3), 255, np.uint8)
    paths = [write_dense_pair(s, np.full(1536, n / 1536)) for n, s in ((1, "m"), (2, "m.small"))]
    steering = [imported(path, Preprocessing(scale="unit")).steer(white) for path in paths]
    assert steering == pytest.approx([1, 2], abs=1e-3)
    with pytest.raises(UserError, match=r"weights in stale\.h5 are not those of stale\.json's"):
        imported(write_dense_pair("stale", np.zeros(1536), units=5))


def test_hsv_can_come_before_the_resize():
    weights = np.random.default_rng(0).normal(0, 0.02, 1536)
    flags = Preprocessing(color="hsv", scale="unit", color_before_resize=True)
    hsv = [cv2.resize(cv2.cvtColor(f, cv2.COLOR_RGB2HSV), (32, 16)) for f in probe_frames()]
    steering = imported(write_dense_pair("m", weights), flags).predict(probe_frames())
    assert steering == pytest.approx(np.reshape(hsv, (4, -1)) / 255 @ weights, abs=0.005)


def test_flags_that_have_no_use_are_refused():
    model = write_model(Path("done.onnx"), gain=1)
    ports = "--port", free_port(), "--grpc-port", free_port()
    assert "so leave out --scale" in refusal("up", model, "--scale=unit", *ports)
    assert "--crop is for a model to import" in refusal("up", "--crop=junk", *ports)
    assert "--crop is for a model to import" in refusal("train", ".", "--out=m.onnx", "--crop=1:1")
