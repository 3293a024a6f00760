"""Choosing where to train. A GPU counts only once a training step has really run on it."""

import os
import sys
import warnings

import torch
from torch import Tensor

from clonedrive_core.plumbing import choices
from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_trainer.networks.recipe_network import SteeringNetwork, as_pixels
from clonedrive_trainer.recipe import load_recipe

DeviceName = choices.TrainingDevice
_GRADIENT_TOLERANCE = 0.05  # Of its length. A card may round to 10 bits, and a fault is far larger.


def layout_for(device: torch.device) -> torch.memory_format:
    """Channels-last trains fastest. But on Apple's GPU, batch norm then has wrong gradients."""
    return torch.contiguous_format if device.type == "mps" else torch.channels_last


def choose_device(name: DeviceName) -> tuple[torch.device, str]:
    """The device, and the reason if `auto` had to take the CPU."""
    if name == "cpu":
        return torch.device("cpu"), ""
    usual = "mps" if sys.platform == "darwin" else "cuda"
    kind = usual if name == "auto" else name
    device = torch.device(kind, int(os.environ.get("LOCAL_RANK", "0")) if kind == "cuda" else 0)
    with warnings.catch_warnings(action="ignore"):  # The reason is given once, in our words.
        fault = _absence(kind) or _failure(device)
    if not fault:
        return device, ""
    if name != "auto":
        raise UserError(f"cannot train on --device {name}: {fault}")
    return torch.device("cpu"), fault


def _absence(kind: str) -> str:
    if kind == "mps":
        return "" if torch.backends.mps.is_available() else "MPS needs a Mac with Apple silicon"
    if torch.cuda.is_available():
        return ""
    if not torch.backends.cuda.is_built():
        return "this torch was built without CUDA; see docs/install.md"
    return "torch finds no NVIDIA card, or the driver is too old for it"


def _failure(device: torch.device) -> str:
    """A card may have no kernels in this torch, as a GTX 10 has none, or wrong ones."""
    try:
        if device.type == "cuda":
            torch.cuda.set_device(device)
        found = _gradient_of_a_step(device)
    except Exception as error:  # Torch raises several kinds here.
        return f"a training step failed on {device.type}: {one_line(error, 200)}"
    wanted = _gradient_of_a_step(torch.device("cpu"))
    if (found - wanted).norm() <= _GRADIENT_TOLERANCE * wanted.norm():
        return ""
    return f"a training step on {device.type} gave other gradients than on the CPU"


def _gradient_of_a_step(device: torch.device) -> Tensor:
    """Run one step of the default network, laid out in memory as training lays it."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(0)
        network = SteeringNetwork(load_recipe("default"))
        window = network.window
        images = torch.randint(256, (8, window.height, window.width, 3), dtype=torch.uint8)
    layout = layout_for(device)
    network.to(device, memory_format=layout)  # type: ignore[call-overload]
    pixels = as_pixels(images.to(device)).contiguous(memory_format=layout)
    (network(pixels) - 1).square().mean().backward()
    gradients = [weight.grad for weight in network.parameters() if weight.grad is not None]
    gradient = torch.cat([gradient.flatten().cpu() for gradient in gradients])
    torch.optim.Adam(network.parameters(), fused=True).step()
    return gradient
