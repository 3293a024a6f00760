"""ResNet-18 without its classifier, under the parameter names of the published weights."""

from pathlib import Path
from typing import Self

import safetensors
import safetensors.torch
from torch import Tensor, nn

from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.plumbing.files import MEGABYTE, read_bytes


class Block(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        stride = outputs // inputs
        self.conv1 = nn.Conv2d(inputs, outputs, 3, stride, padding=1, bias=False)
        self.bn1 = nn.BatchNorm2d(outputs)
        self.conv2 = nn.Conv2d(outputs, outputs, 3, padding=1, bias=False)
        self.bn2 = nn.BatchNorm2d(outputs)
        self.downsample = nn.Sequential()
        if stride > 1:
            self.downsample.append(nn.Conv2d(inputs, outputs, 1, stride, bias=False))
            self.downsample.append(nn.BatchNorm2d(outputs))

    def forward(self, features: Tensor) -> Tensor:
        residual: Tensor = self.bn2(self.conv2(self.bn1(self.conv1(features)).relu()))
        shortcut: Tensor = self.downsample(features)
        return (residual + shortcut).relu()


class ResNet18(nn.Sequential):
    def __init__(self, weights: str, frozen_stages: int) -> None:
        super().__init__()
        self._weights = weights
        self.conv1 = nn.Conv2d(3, 64, 7, 2, padding=3, bias=False)
        self.bn1 = nn.BatchNorm2d(64)
        self.relu = nn.ReLU()
        self.pool = nn.MaxPool2d(3, 2, padding=1)
        for stage, (inputs, outputs) in enumerate([(64, 64), (64, 128), (128, 256), (256, 512)], 1):
            blocks = nn.Sequential(Block(inputs, outputs), Block(outputs, outputs))
            self.add_module(f"layer{stage}", blocks)
        stem_layers = 4
        self._frozen = list(self)[: stem_layers + frozen_stages] if frozen_stages else []
        for layer in self._frozen:
            layer.requires_grad_(False)

    def train(self, mode: bool = True) -> Self:
        super().train(mode)
        for layer in self._frozen:
            layer.eval()  # Or their batch statistics would go on changing.
        return self

    def load_pretrained(self) -> None:
        path = _fetch(self._weights)
        try:
            tensors = safetensors.torch.load(read_bytes(path, 256 * MEGABYTE))
            self.load_state_dict({k: v for k, v in tensors.items() if not k.startswith("fc.")})
        except (safetensors.SafetensorError, RuntimeError) as error:
            reason = one_line(error, 120)
            raise UserError(f"{path} is not ResNet-18 in safetensors form: {reason}") from error


def _fetch(weights: str) -> Path:
    if Path(weights).exists() or weights.endswith(".safetensors"):
        return Path(weights)
    from huggingface_hub import hf_hub_download

    try:
        return Path(hf_hub_download(weights, "model.safetensors"))
    except Exception as error:  # The hub's client lets its HTTP library's errors through.
        raise UserError(
            f"cannot download {weights} ({one_line(error, 120)});"
            " set `weights` in the recipe to a local .safetensors file"
        ) from error
