"""Torch modules as students write them, each against the module itself."""

from pathlib import Path

import cv2
import numpy as np
import pytest
import torch
from torch import nn

import clonedrive
from clonedrive_core.model_file.model import load_model
from clonedrive_core.proving_ground.simulation.synthetic_data import expert_recording
from clonedrive_trainer.networks.module_network import ModuleNetwork
from clonedrive_trainer.recipe import Input
from tests.trainer.keras_files.make import probe_frames

FLAGS = {"size": (18, 36), "scale": "unit"}


def small(frames):
    return torch.tensor(np.array([cv2.resize(frame, (36, 18)) for frame in frames]) / 255).float()


class Pooled(nn.Module):
    def __init__(self, activation=torch.relu):
        super().__init__()
        self.conv = nn.Conv2d(3, 4, 3)
        self.pool = nn.AdaptiveAvgPool2d(4)
        self.head = nn.Linear(64, 1)
        self.activation = [activation]  # In a list, so that `repr` does not show it.

    def forward(self, x):
        x = self.pool(self.activation[0](self.conv(x)))
        return self.head(x.view(len(x), -1))


class Viewing(nn.Module):
    """It runs on either layout."""

    def __init__(self):
        super().__init__()
        self.head = nn.Linear(3 * 18 * 36, 1, bias=False)

    def forward(self, x):
        return self.head(x.reshape(x.size(0), 3, 18, 36).flatten(1))


@pytest.mark.parametrize("count", [1, 3])
def test_an_uneven_adaptive_pool_and_a_view_by_len_steer_as_in_torch(count):
    torch.manual_seed(0)
    module = Pooled().eval()
    clonedrive.import_model(module, "m.onnx", **FLAGS)
    frames = np.resize(probe_frames(), (count, 160, 320, 3))
    wanted = module(small(frames).permute(0, 3, 1, 2).contiguous()).detach().numpy()[:, 0]
    assert load_model(Path("m.onnx")).predict(frames) == pytest.approx(wanted, abs=1e-3)


def test_a_module_that_takes_either_layout_gets_the_one_that_it_learned_on_or_asks():
    module = Viewing()
    with pytest.raises(clonedrive.UserError, match="layout="):
        clonedrive.import_model(module, "m.onnx", **FLAGS)
    lap = expert_recording("lake", 120)
    frames = np.stack([lap.frame(row) for row in range(len(lap))])
    pixels = small(frames).flatten(1).double().numpy()
    ridge = np.linalg.solve(pixels @ pixels.T + np.eye(len(pixels)), lap.steering)
    module.head.weight.data = torch.tensor(pixels.T @ ridge).float()[None]
    clonedrive.import_model(module, "m.onnx", **FLAGS)
    wanted = module(small(frames[:5])).detach().numpy()[:, 0]
    assert load_model(Path("m.onnx")).predict(frames[:5]) == pytest.approx(wanted, abs=5e-3)


def test_a_checkpoint_is_matched_by_what_a_module_computes_and_what_it_freezes():
    def identity(module):
        return ModuleNetwork(module, Input(height=18, width=36)).identity

    frozen = Pooled()
    frozen.conv.requires_grad_(False)
    assert repr(Pooled()) == repr(Pooled(torch.tanh)) == repr(frozen)
    assert identity(Pooled()) == identity(Pooled())
    assert len({identity(Pooled()), identity(Pooled(torch.tanh)), identity(frozen)}) == 3
