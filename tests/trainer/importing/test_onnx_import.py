import shutil
from pathlib import Path

import cv2
import numpy as np
import onnx
import pytest
import torch
from onnx import TensorProto, helper, numpy_helper
from PIL import Image
from torch import nn

import clonedrive
from clonedrive import UserError
from clonedrive_core.model_file.model import SteeringModel, load_model
from clonedrive_trainer.graphs.builder import Chain
from clonedrive_trainer.importing.preprocessing import Preprocessing
from tests.support.docs import python_in
from tests.support.processes import refusal, run
from tests.trainer.keras_files.make import HERE, probe_frames

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def torch_network(outputs=1):
    torch.manual_seed(0)
    layers = nn.Conv2d(3, 4, 5, 4), nn.BatchNorm2d(4), nn.ELU(), nn.Flatten()
    return nn.Sequential(*layers, nn.Linear(4 * 16 * 49, outputs))


def mean_of_pixels(path, shape, gain=1.0, bias=0.0, opset=11):
    """Two outputs: each channel's mean, and the first of those times `gain` plus `bias`."""
    axes = [1, 2] if shape[3] in (1, 3) else [2, 3]
    constants = {"first": np.array([0]), "gain": np.float32(gain), "bias": np.float32(bias)}
    nodes = [
        helper.make_node("ReduceMean", ["image"], ["means"], axes=axes, keepdims=0),
        helper.make_node("Gather", ["means", "first"], ["one"], axis=1),
        helper.make_node("Mul", ["one", "gain"], ["scaled"]),
        helper.make_node("Add", ["scaled", "bias"], ["steering"]),
    ]
    image, *outputs = (
        helper.make_tensor_value_info(name, TensorProto.FLOAT, sizes)
        for name, sizes in (("image", shape), ("means", ["N", None]), ("steering", ["N", 1]))
    )
    weights = [numpy_helper.from_array(np.asarray(v), name) for name, v in constants.items()]
    graph = helper.make_graph(nodes, "mean", [image], outputs, weights)
    opsets = [helper.make_opsetid("", opset)]
    onnx.save(helper.make_model(graph, opset_imports=opsets, ir_version=7), path)
    return path


def test_the_docs_lines_export_a_torch_network_that_then_steers_as_it_did():
    network, mean, deviation = torch_network(), (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)
    exec(python_in("importing.md"), {"network": network})
    flags = ["--crop=60:25", "--mean=0.485,0.456,0.406", "--deviation=0.229, 0.224, 0.225"]
    assert "--scale unit" in run("import", "network.onnx", "--out", "m.onnx", *flags).stderr
    images = np.array([cv2.resize(frame[60:-25], (200, 66)) for frame in probe_frames()])
    pixels = torch.tensor((images / 255 - mean) / deviation, dtype=torch.float32)
    expected = network(pixels.permute(0, 3, 1, 2)).detach().numpy()[:, 0]
    assert load_model(Path("m.onnx")).predict(probe_frames()) == pytest.approx(expected, abs=0.005)


def test_what_tf2onnx_made_of_a_saved_model_steers_as_tensorflow_did():
    clonedrive.import_model(HERE / "tf2onnx.onnx", "m.onnx")
    expected = np.loadtxt(HERE / "tf2onnx.txt")
    assert load_model(Path("m.onnx")).predict(probe_frames()) == pytest.approx(expected, abs=1e-4)


def test_weights_beside_the_network_are_taken_in_and_no_others():
    Path("in").mkdir()
    torch.onnx.export(torch_network(2).eval(), torch.zeros(1, 3, 66, 200), "a.onnx", dynamo=False)
    onnx.save(onnx.load("a.onnx"), "in/n.onnx", save_as_external_data=True, location="n.data")
    for source, out in (("a.onnx", "one.onnx"), ("in/n.onnx", "other.onnx")):
        clonedrive.import_model(source, out, scale="unit", pick=1)
    first, other = (load_model(Path(n)).predict(probe_frames()) for n in ("one.onnx", "other.onnx"))
    assert first.tolist() == other.tolist()
    shutil.move("in/n.data", "xdt")
    Path("in/n.onnx").write_bytes(Path("in/n.onnx").read_bytes().replace(b"n.data", b"../xdt"))
    with pytest.raises(UserError, match="must lie beside it"):
        clonedrive.import_model("in/n.onnx", "m.onnx", pick=1)


@pytest.mark.parametrize("shape", [["N", 20, 30, 3], [1, 3, 20, 30], ["N", 3, "H", "W"]])
def test_one_output_is_picked_by_name_or_number_and_never_guessed(shape):
    network = mean_of_pixels("n.onnx", shape, gain=2)
    frame = np.full((160, 320, 3), (51, 102, 153), np.uint8)
    for pick, steering in (("steering", 0.4), (2, 0.6)):
        clonedrive.import_model(network, "m.onnx", pick=pick, scale="unit", force=True)
        assert clonedrive.load_model("m.onnx").steer(frame) == pytest.approx(steering, abs=1e-3)
    for pick, words in ((None, "means, steering"), ("means", "gives 3 value"), (9, "0 to 3")):
        with pytest.raises(UserError, match=words):
            clonedrive.import_model(network, "other.onnx", pick=pick, scale="unit")


@pytest.mark.parametrize(
    ("gain", "bias", "words"),
    [(0, 0.1, "constant"), (1, 0, "far outside"), (0.005, 0, "biased"), (0.005, -0.5, None)],
)
def test_steering_that_cannot_be_right_is_warned_of(gain, bias, words):
    network = mean_of_pixels("n.onnx", ["N", 160, 320, 3], gain, bias)
    result = run("import", network, "--out", "m.onnx", "--pick", "steering")
    assert words in result.stderr if words else result.stderr == ""


@pytest.mark.long
def test_a_search_says_when_nothing_fits(lap):
    network = mean_of_pixels("n.onnx", ["N", 8, 8, 1], 0, 0.1)
    with pytest.raises(UserError, match=r"nothing fits.*--color grey"):
        clonedrive.import_model(network, "m.onnx", pick="steering", recording=lap)
    assert not Path("m.onnx").exists()


def test_files_that_hold_code_are_named_and_never_opened():
    class Trap:
        def __reduce__(self):
            return Path("ran").touch, ()

    torch.save(Trap(), "new.h5")
    torch.save(Trap(), "old.pth", _use_new_zipfile_serialization=False)
    Path("saved").mkdir()
    Path("saved/saved_model.pb").write_bytes(b"\x08\x01")
    for name, kind in (("new.h5", "PyTorch"), ("old.pth", "PyTorch"), ("saved", "SavedModel")):
        line = refusal("import", name, "--out", "m.onnx")
        assert (kind in line, "docs/importing.md" in line) == (True, True)
    assert not Path("ran").exists()


def prepared(frame, size, **flags):
    chain = Chain()
    Preprocessing(**flags).add_to(chain, *size)
    output = SteeringModel(chain.unchecked().SerializeToString()).run(frame[np.newaxis])
    return output[0].transpose(1, 2, 0).squeeze()


def by_opencv(method):
    return lambda frame, size: cv2.resize(frame, size, interpolation=method)


def by_pillow(method):
    return lambda frame, size: np.asarray(Image.fromarray(frame).resize(size, method))


RESIZERS = {
    "linear": by_opencv(cv2.INTER_LINEAR),
    "area": by_opencv(cv2.INTER_AREA),
    "nearest": by_opencv(cv2.INTER_NEAREST),
    "cubic": by_opencv(cv2.INTER_CUBIC),
    "pil": by_pillow(None),
    "pil-linear": by_pillow(Image.Resampling.BILINEAR),
    "pil-nearest": by_pillow(Image.Resampling.NEAREST),
    "pil-lanczos": by_pillow(Image.Resampling.LANCZOS),
}


@pytest.mark.parametrize("size", [(66, 200), (96, 96)])
@pytest.mark.parametrize("method", RESIZERS)
def test_each_resize_is_its_librarys(method, size):
    frame = np.random.default_rng(0).integers(60, 200, (160, 320, 3), np.uint8)
    ours = prepared(frame, size, crop=(60, 25), resize=method)
    assert np.mean(abs(ours - RESIZERS[method](frame[60:-25], size[::-1])) > 1.5) < 0.02


def test_hsv_and_grey_are_opencvs():
    frame = np.random.default_rng(0).integers(0, 256, (160, 320, 3), np.uint8)
    frame[:9] = frame[:9, :, :1]
    hsv, grey = (cv2.cvtColor(frame, code) for code in (cv2.COLOR_RGB2HSV, cv2.COLOR_RGB2GRAY))
    for colour, expected in (("hsv", hsv), ("saturation", hsv[..., 1]), ("grey", grey)):
        assert np.mean(abs(prepared(frame, (160, 320), color=colour) - expected) > 1) < 1e-3
