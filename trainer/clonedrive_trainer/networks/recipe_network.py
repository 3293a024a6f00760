"""The torch network that a recipe describes."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from clonedrive_core.model_file.limits import MAX_MODEL_BYTES
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.recording.camera import Window
from clonedrive_trainer import recipe as spec
from clonedrive_trainer.data.scaling import LEAST_CONTRAST, RGB_TO_YUV, SCALINGS, YUV_OFFSET
from clonedrive_trainer.graphs.padding import same_pads
from clonedrive_trainer.networks.noise import GaussianNoise
from clonedrive_trainer.networks.resnet import ResNet18

_FLOAT_BYTES = 4


class WindowNetwork(nn.Module):
    """Takes the recipe's window as [N,3,H,W], from 0 to 255, and prepares it for `layers`."""

    gain: Tensor
    offset: Tensor
    layers: nn.Module

    def __init__(self, shown: spec.Input) -> None:
        super().__init__()
        self.shown = shown
        self.window = shown.window
        self.standardises = shown.standardise
        for name, values in zip(("gain", "offset"), SCALINGS[shown.scale], strict=True):
            self.register_buffer(name, torch.tensor(values).view(1, -1, 1, 1), persistent=False)

    def forward(self, pixels: Tensor) -> Tensor:
        steering: Tensor = self.layers(self.prepared(pixels))
        return steering

    def prepared(self, pixels: Tensor) -> Tensor:
        if self.shown.color == "yuv":
            mixing = pixels.new_tensor(RGB_TO_YUV).view(3, 3, 1, 1)
            pixels = functional.conv2d(pixels, mixing, pixels.new_tensor(YUV_OFFSET)).clamp(0, 255)
        scaled = (pixels * self.gain.to(pixels.dtype)).add_(self.offset.to(pixels.dtype))
        if self.standardises:
            scaled = scaled - _mean_colour(scaled)
            scaled = scaled / (scaled.abs().mean((1, 2, 3), keepdim=True) + LEAST_CONTRAST)
        return scaled


class SteeringNetwork(WindowNetwork):
    layers: nn.Sequential

    def __init__(self, recipe: spec.Recipe) -> None:
        super().__init__(recipe.input)
        with torch.device("meta"):  # Check shapes and size before any memory is taken.
            size = sum(
                weight.numel() for weight in _build(recipe.network, self.window).parameters()
            )
        if size * _FLOAT_BYTES > MAX_MODEL_BYTES:
            raise UserError(f"the recipe's {size:,} parameters are too many for a model file")
        self.layers = _build(recipe.network, self.window)

    def load_pretrained(self) -> None:
        for layer in self.layers:
            if isinstance(layer, ResNet18):
                layer.load_pretrained()


class WholeFrameNetwork(nn.Module):
    """The model file's view: uint8 frames [N,160,320,3], cut here as `Window.cut` cuts them."""

    def __init__(self, network: WindowNetwork) -> None:
        super().__init__()
        self.network = network

    def forward(self, image: Tensor) -> Tensor:
        window = self.network.window
        pixels = as_pixels(image[:, window.top : window.bottom])
        if window.whole_shrink is None:
            pixels = functional.interpolate(pixels, (window.height, window.width), mode="bilinear")
        elif window.whole_shrink != (1, 1):
            pixels = functional.avg_pool2d(pixels, window.whole_shrink)
        steering: Tensor = self.network(pixels)
        return steering


def _mean_colour(pixels: Tensor) -> Tensor:
    """Return each image's mean colour.

    As one whole row. With channels last, torch is slow to sum or spread three values alone.
    """
    columns = pixels.mean(2, keepdim=True, dtype=torch.float32)
    row = columns.mean(3, keepdim=True).expand_as(columns).to(pixels.dtype)
    return row.contiguous(memory_format=torch.channels_last)


def as_pixels(images: Tensor, precision: torch.dtype = torch.float32) -> Tensor:
    """Convert bytes [N,H,W,3]. The result lies channels-last in memory, which trains fastest."""
    return images.permute(0, 3, 1, 2).to(precision)


def _build(network: spec.Architecture, window: Window) -> nn.Sequential:
    layers = nn.Sequential()
    probe = torch.zeros(1, 3, window.height, window.width)
    output = spec.Dense(type="dense", units=1)
    for number, layer in enumerate([*network.layers, output]):
        if isinstance(layer, spec.Conv | spec.Pool | spec.ResNet) and probe.dim() != 4:
            raise UserError(f"network.layers.{number}: a {layer.type} cannot follow a dense layer")
        modules = _modules(layer, list(probe.shape[1:]), network)
        for module in modules:
            _initialise(module, network.initialiser)
        if isinstance(layer, spec.Conv | spec.Dense) and layer is not output:
            modules += _activation(network, layer)
        try:
            with torch.no_grad():
                probe = nn.Sequential(*modules).eval()(probe)
        except RuntimeError as error:
            size = "x".join(map(str, probe.shape[1:]))
            message = f"network.layers.{number}: this {layer.type} does not fit its {size} input"
            raise UserError(message) from error
        layers.extend(modules)
    return layers.train()


def _modules(layer: spec.Layer, shape: list[int], network: spec.Architecture) -> list[nn.Module]:
    match layer:
        case spec.Conv():
            padding = layer.kernel // 2 if layer.padding == "even" else 0
            conv = nn.Conv2d(shape[0], layer.filters, layer.kernel, layer.stride, padding)
            modules: list[nn.Module] = [conv]
            if layer.padding == "same":
                pads = same_pads(shape[1:], [layer.kernel] * 2, [layer.stride] * 2)
                modules.insert(0, nn.ZeroPad2d(pads))
            return [*modules, nn.BatchNorm2d(layer.filters)] if network.batch_norm else modules
        case spec.Pool():
            return [nn.MaxPool2d(layer.size)]
        case spec.Dense():
            linear = nn.Linear(math.prod(shape), layer.units)
            return [nn.Flatten(), linear] if len(shape) > 1 else [linear]
        case spec.Dropout(type="dropout"):
            return [nn.Dropout(layer.rate)]
        case spec.Dropout():
            return [GaussianNoise(math.sqrt(layer.rate / (1 - layer.rate)), multiplies=True)]
        case spec.Noise():
            return [GaussianNoise(layer.deviation, multiplies=False)]
        case spec.ResNet():
            return [ResNet18(layer.weights, layer.frozen_stages)]


def _activation(network: spec.Architecture, layer: spec.Conv | spec.Dense) -> list[nn.Module]:
    match network.activation:
        case "relu":
            return [nn.ReLU(inplace=True)]
        case "elu":
            return [nn.ELU()]
        case "prelu":
            return [nn.PReLU(layer.filters if isinstance(layer, spec.Conv) else layer.units)]
        case "none":
            return []


def _initialise(module: nn.Module, initialiser: str) -> None:
    if initialiser == "torch" or not isinstance(module, nn.Conv2d | nn.Linear):
        return
    glorot = nn.init.xavier_normal_ if initialiser == "glorot-normal" else nn.init.xavier_uniform_
    glorot(module.weight)
    if module.bias is not None:
        nn.init.zeros_(module.bias)
