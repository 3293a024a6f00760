import platform

import pytest
import torch

from clonedrive_core.plumbing.errors import UserError
from clonedrive_trainer.networks import devices
from clonedrive_trainer.training.cluster import join_cluster
from tests.support.processes import refusal

has_gpu = torch.cuda.is_available() or torch.backends.mps.is_available()
without_a_gpu = pytest.mark.skipif(has_gpu, reason="this machine has a GPU")


@without_a_gpu
def test_a_card_that_is_found_but_cannot_train_is_passed_over(monkeypatch):
    monkeypatch.setattr(devices, "_absence", lambda kind: "")
    device, why = devices.choose_device("auto")
    assert (device.type, why[:22]) == ("cpu", "a training step failed")
    with pytest.raises(UserError, match="a training step failed on cuda"):
        devices.choose_device("cuda")


def test_the_trial_step_passes_where_training_works():
    assert devices._failure(torch.device("cpu")) == ""


@without_a_gpu
def test_a_device_asked_for_by_name_is_had_or_refused(lap_folder):
    assert "Apple silicon" in refusal("train", lap_folder, "--out", "m.onnx", "--device", "mps")


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="only x86 is slowed")
def test_subnormals_are_zero_while_training():
    with join_cluster("cpu"):
        assert (torch.tensor(1e-30) * 1e-10).view(torch.int32) == 0
    assert (torch.tensor(1e-30) * 1e-10).view(torch.int32) > 0
