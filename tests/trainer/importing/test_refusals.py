"""An import is right, or it is refused. What it warns of stays with the file."""

from pathlib import Path

import cv2
import numpy as np
import pytest
import torch

import clonedrive
from clonedrive import UserError
from clonedrive_core.model_file.model import SteeringModel
from clonedrive_trainer.graphs.builder import Chain
from clonedrive_trainer.importing.preprocessing import Preprocessing
from tests.support.keras_pairs import write_dense_pair
from tests.support.processes import run, run_json
from tests.support.scripts import write_project, write_script
from tests.support.services import Service
from tests.trainer.keras_files.make import probe_frames

SMALL = "cv2.resize(np.asarray(image)[60:-25], (32, 16)) / 255"


def edit(path, old, new):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new))


@pytest.mark.parametrize("size", [(200, 66), (64, 64), (160, 38)])
def test_opencvs_whole_pixels_are_matched(size):
    chain = Chain()
    Preprocessing(crop=(60, 24), color="yuv", blur=3).add_to(chain, *size[::-1])
    frames = np.array(list(probe_frames()))
    ours = SteeringModel(chain.unchecked().SerializeToString()).run(frames).transpose(0, 2, 3, 1)
    theirs = [
        cv2.resize(
            cv2.GaussianBlur(cv2.cvtColor(frame[60:-24], cv2.COLOR_RGB2YUV), (3, 3), 0), size
        )
        for frame in frames
    ]
    assert abs(ours - theirs).mean() < 0.06  # In floats it is 0.25.


@pytest.mark.parametrize(
    ("preparation", "flags"),
    [
        (f"return torch.Tensor({SMALL}).view(3, 16, 32)", {}),
        (f"return torch.Tensor({SMALL}).view(3, 16, 32)", {"crop": "60:25", "scale": "unit"}),
        (f"return unknown({SMALL}).reshape(3, 16, 32)", {"crop": "60:25", "scale": "unit"}),
        (
            "from torchvision import transforms as t\n"
            "jumble = t.Compose([t.Lambda(lambda x: x.reshape(3, 16, 32))])\n"
            f"return jumble({SMALL})",
            {},
        ),
    ],
)
def test_a_view_in_place_of_a_permute_is_followed(preparation, flags):
    torch.manual_seed(0)
    network = torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(3 * 16 * 32, 1)).eval()
    torch.onnx.export(network, (torch.zeros(1, 3, 16, 32),), "network.onnx", dynamo=False)
    write_script(Path("drive.py"), preparation)
    model = clonedrive.load_model("network.onnx", **flags)
    for frame in probe_frames():
        jumbled = torch.Tensor(cv2.resize(frame[60:-25], (32, 16)) / 255).view(1, 3, 16, 32)
        assert model.steer(frame) == pytest.approx(network(jumbled).item(), abs=2e-3)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            "    throttle =",
            "    steering += other_model.predict(prepare(image))\n    throttle =",
            "blend",
        ),
        ("import cv2", "print 'Python 2'", "drive.py"),
        ("/ 255", "** 2", "cannot be followed"),
    ],
)
def test_a_script_that_cannot_be_followed_gives_no_file(old, new, words):
    model, _ = write_project(Path("class/ann"), f"return {SMALL}")
    edit("class/ann/drive.py", old, new)
    edit("class/ann/drive.py", "import utils", "other_model = load_model('b.h5')")
    with pytest.raises(UserError, match=words):
        clonedrive.import_model(model, "m.onnx")
    assert not Path("m.onnx").exists()
    error = clonedrive.grade("class", "winding")["error"]
    assert "Flags can go in model.flags" in error
    assert "Hand in" not in error


def test_a_network_that_steers_wildly_with_nothing_to_vouch_for_it_is_refused():
    write_dense_pair(Path("model"), np.full(160 * 320 * 3, 1e-4), shape=(160, 320, 3))
    with pytest.raises(UserError, match="far outside"):
        clonedrive.import_model("model.json", "m.onnx")
    assert (
        "far outside"
        in clonedrive.import_model("model.json", "m.onnx", scale="none")["warnings"][0]
    )


def test_a_guard_against_nan_earns_no_warning():
    model, _ = write_project(Path("project"), f"return {SMALL}", gain=3)
    before = clonedrive.import_model(model, "m.onnx")["warnings"]
    edit(
        "project/drive.py",
        "    throttle =",
        "    if np.isnan(steering): steering = 0\n    throttle =",
    )
    assert clonedrive.import_model(model, "m.onnx", force=True)["warnings"] == before


@pytest.mark.long
def test_an_imports_warning_is_repeated_by_each_command_that_takes_the_file(held):
    model, _ = write_project(Path("project"), f"return {SMALL}")
    clonedrive.import_model(model, "m.onnx", scale="signed")
    warning = "drive.py disagrees with the flags"
    assert warning in run_json("inspect", "m.onnx")["warnings"][0]
    graded = run_json("evaluate", "m.onnx", "--track=winding", "--no-diagnosis")
    assert warning in graded["warnings"][0]
    assert warning in Path(graded["report"]).read_text(encoding="utf-8")
    server = held.enter_context(Service("serve")).ready()
    assert warning in run("models", "push", "m.onnx", "--server", server.address).stderr
