"""Any model file can learn, and keeps all but its weights."""

from pathlib import Path

import numpy as np
import onnx
import pytest
import torch
from torch import nn

import clonedrive
from clonedrive_core.model_file.model import SteeringModel, load_model
from clonedrive_trainer.networks.graph_network import GraphNetwork
from tests.support.models import write_model
from tests.trainer.keras_files.make import HERE, probe_frames

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def from_torch(*layers):
    network = nn.Sequential(nn.Conv2d(3, 2, 5, 4), *layers, nn.Flatten(), nn.LazyLinear(1)).eval()
    network(example := torch.zeros(1, 3, 66, 200))
    torch.onnx.export(network, (example,), "network.onnx", dynamo=False)
    return "network.onnx"


MODELS = {
    "keras1.h5": {"color": "hsv", "crop": (20, 10), "resize": "area"},
    "keras2.h5": {"color": "yuv", "blur": 3},
    "keras3-functional.keras": {},
    "keras3-branching.keras": {"pick": "steer", "speed_input": 15},
    "tf2onnx.onnx": {},
    "one frame at a time": {"scale": "unit"},
}


@pytest.mark.parametrize("name", MODELS)
def test_a_step_moves_its_steering_and_no_preprocessing(name):
    source = HERE / name if "." in name else from_torch(nn.PReLU(), nn.MaxPool2d(2))
    clonedrive.import_model(source, "m.onnx", **MODELS[name])
    before, frames = onnx.load("m.onnx"), torch.from_numpy(probe_frames())
    network, old = GraphNetwork(before), load_model(Path("m.onnx")).predict(probe_frames())
    assert network(frames)[:, 0].tolist() == pytest.approx(old, abs=1e-3)
    network(frames).sum().backward()
    torch.optim.Adam(network.parameters(), 1e-4).step()
    after = network.as_onnx()
    new = SteeringModel(after.SerializeToString()).predict(probe_frames())
    assert network(frames)[:, 0].tolist() == pytest.approx(new, abs=1e-3)
    assert new.sum() < old.sum()
    assert after.graph.node == before.graph.node
    for old_tensor, tensor in zip(before.graph.initializer, after.graph.initializer, strict=True):
        values = onnx.numpy_helper.to_array(old_tensor)
        if values.ndim == 4 and tensor != old_tensor:
            assert values.shape[:3] != (3, 3, 1), "the colour change was trained"
            assert len(np.unique(values)) > values.size / 2, "the blur was trained"


def test_a_graph_that_cannot_learn_is_refused_by_its_operators_name(lap):
    clonedrive.import_model(from_torch(nn.Upsample(scale_factor=2)), "odd.onnx", scale="unit")
    for path, words in (
        ("odd.onnx", "Resize"),
        (write_model(Path("m.onnx")), "Conv"),
    ):
        with pytest.raises(clonedrive.UserError, match=words):
            clonedrive.train(lap, "new.onnx", fine_tune=path)


@pytest.mark.long
def test_train_fine_tunes_an_imported_model_twice_over(lap):
    clonedrive.import_model(HERE / "tf2onnx.onnx", "0.onnx")
    for step in (1, 2):
        clonedrive.train(lap, f"{step}.onnx", fine_tune=f"{step - 1}.onnx", epochs=1, lap=False)
    old, new = (clonedrive.evaluate(name, lap).total.mse for name in ("0.onnx", "2.onnx"))
    assert new < old / 2
    assert "tf2onnx.onnx" in load_model(Path("2.onnx")).metadata["clonedrive.import"]


class Squeezed(nn.Module):
    def forward(self, pictures):
        return pictures.mean((2, 3), keepdim=True).squeeze().reshape(-1, 2)


@pytest.mark.parametrize(
    "layers",
    [
        [nn.GELU(), nn.Hardswish(), nn.Hardsigmoid()],
        [nn.GroupNorm(1, 2), nn.LayerNorm(49), nn.InstanceNorm2d(2, affine=True)],
        [nn.MaxPool2d(3, 2, ceil_mode=True), nn.AvgPool2d(3, 2, 1, ceil_mode=True)],
        [nn.AvgPool2d(3, 2, 1, count_include_pad=False), nn.MaxPool2d(2, dilation=2)],
        [nn.Conv2d(2, 2, 3, padding=2, dilation=2, groups=2, padding_mode="reflect")],
        [nn.Softplus(), nn.SELU(), nn.LeakyReLU(0.3), nn.ELU(0.5)],
        [Squeezed()],
    ],
    ids=lambda layers: type(layers[0]).__name__,
)
@pytest.mark.filterwarnings("ignore")
def test_what_learns_is_what_onnx_runtime_computes(layers):
    clonedrive.import_model(from_torch(*layers), "m.onnx", scale="signed")
    network = GraphNetwork(onnx.load("m.onnx"))
    steering = network(torch.from_numpy(probe_frames()))[:, 0]
    wanted = load_model(Path("m.onnx")).predict(probe_frames())
    assert steering.tolist() == pytest.approx(wanted, abs=1e-4)
    steering.sum().backward()
    assert any(weight.grad is not None and weight.grad.any() for weight in network.parameters())


def test_weights_that_the_exporter_merged_are_saved_as_they_were_trained():
    twins = [nn.Conv2d(2, 2, 1), nn.Conv2d(2, 2, 1)]
    twins[1].load_state_dict(twins[0].state_dict())
    clonedrive.import_model(from_torch(twins[0], nn.Tanh(), twins[1]), "m.onnx", scale="signed")
    network = GraphNetwork(onnx.load("m.onnx"))
    frames = torch.from_numpy(probe_frames())
    network(frames).sum().backward()
    torch.optim.Adam(network.parameters(), 1e-4).step()
    saved = SteeringModel(network.as_onnx().SerializeToString()).predict(probe_frames())
    assert network(frames)[:, 0].tolist() == pytest.approx(saved, abs=1e-5)
