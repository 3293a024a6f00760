"""A torch network as ONNX nodes, layer by layer.

torch's own exporter takes a quarter as long as training does, and notes the paths of the user's
machine in the file. The weights keep their names here, so that a model can be fine-tuned.
"""

from collections.abc import Callable

import numpy as np
from onnx import TensorProto, compose
from torch import Tensor, nn

from clonedrive_core.recording.camera import Window
from clonedrive_core.recording.frames import HEIGHT_PX, WIDTH_PX
from clonedrive_trainer.data.scaling import LEAST_CONTRAST
from clonedrive_trainer.graphs.builder import INCLUDED_PREFIX, Chain, floats, integers
from clonedrive_trainer.graphs.colours import add_colour
from clonedrive_trainer.networks.module_export import module_as_onnx
from clonedrive_trainer.networks.module_network import ModuleNetwork
from clonedrive_trainer.networks.noise import GaussianNoise
from clonedrive_trainer.networks.recipe_network import SteeringNetwork, WindowNetwork
from clonedrive_trainer.networks.resnet import Block

WEIGHT_PREFIX = "network."


def add_network(chain: Chain, network: SteeringNetwork) -> None:
    names = {id(tensor): name for name, tensor in network.state_dict(keep_vars=True).items()}

    def stored(weight: Tensor | None, *shape: int) -> str:
        if weight is None:
            return ""
        values = floats(weight.detach().cpu().numpy()).reshape(shape or weight.shape)
        return chain.constant(values, WEIGHT_PREFIX + names[id(weight)])

    _add_preparation(chain, network)
    _add_layer(chain, network.layers, stored)


def add_module(chain: Chain, network: ModuleNetwork) -> None:
    """A user's own layers may do anything, so they do go through torch's exporter."""
    _add_preparation(chain, network)
    window = network.window
    model = module_as_onnx(network.layers, (3, window.height, window.width))
    model = compose.add_prefix(model, INCLUDED_PREFIX, rename_functions=False)
    chain.include(model)
    chain.add("Reshape", integers(-1, 1), start=model.graph.output[0].name)


def _add_preparation(chain: Chain, network: WindowNetwork) -> None:
    _add_window(chain, network.window)
    add_colour(chain, network.shown.color or "rgb")
    chain.scale(network.gain.cpu().numpy(), network.offset.cpu().numpy())
    if network.standardises:
        chain.add("Sub", chain.aside("ReduceMean", integers(2, 3)))
        centred = chain.tip
        chain.add("ReduceMean", integers(1, 2, 3), start=chain.aside("Abs"))
        chain.add("Div", chain.aside("Add", floats(LEAST_CONTRAST)), start=centred)


def _add_window(chain: Chain, window: Window) -> None:
    """Add the nodes from bytes [N,160,320,3] to [N,3,H,W], as `Window.cut` cuts them."""
    chain.crop(1, window.top, HEIGHT_PX - window.bottom)
    chain.add("Cast", to=TensorProto.FLOAT)
    if (shrink := window.whole_shrink) and shrink != (1, 1):  # Quicker than pooling, by a third.
        rows, columns = shrink
        chain.add("Reshape", integers(0, window.height, rows, 3 * WIDTH_PX))
        chain.add("ReduceMean", integers(2), keepdims=0)
        chain.add("Reshape", integers(0, window.height, window.width, 3 * columns))
        chain.add("MatMul", floats(np.tile(np.eye(3) / columns, (columns, 1))))
    chain.add("Transpose", perm=[0, 3, 1, 2])
    if shrink is None:
        chain.resize(window.height, window.width)


def _add_layer(chain: Chain, layer: nn.Module, stored: Callable[..., str]) -> None:
    match layer:
        case nn.Sequential():
            for part in layer:
                _add_layer(chain, part, stored)
        case Block():
            start = chain.tip
            _add_layer(chain, layer.downsample, stored)
            shortcut = chain.tip
            chain.tip = start
            for part in (layer.conv1, layer.bn1, nn.ReLU(), layer.conv2, layer.bn2):
                _add_layer(chain, part, stored)
            chain.add("Add", shortcut)
            chain.add("Relu")
        case nn.Conv2d():
            weights = stored(layer.weight), stored(layer.bias)
            chain.add("Conv", *weights, strides=layer.stride, pads=layer.padding * 2)
        case nn.BatchNorm2d():
            parts = layer.weight, layer.bias, layer.running_mean, layer.running_var
            chain.add("BatchNormalization", *map(stored, parts), epsilon=layer.eps)
        case nn.MaxPool2d():
            size = layer.kernel_size
            stride = layer.stride
            pad = layer.padding
            chain.add("MaxPool", kernel_shape=[size] * 2, strides=[stride] * 2, pads=[pad] * 4)
        case nn.ZeroPad2d():
            left, right, top, bottom = layer.padding
            chain.add("Pad", integers(0, 0, top, left, 0, 0, bottom, right))
        case nn.Flatten():
            chain.add("Flatten")
            chain.is_flat = True
        case nn.Linear():
            chain.add("Gemm", stored(layer.weight), stored(layer.bias), transB=1)
        case nn.PReLU():
            chain.add("PRelu", stored(layer.weight, *((-1,) if chain.is_flat else (-1, 1, 1))))
        case nn.ReLU() | nn.ELU():
            chain.add(type(layer).__name__.capitalize())
        case nn.Dropout() | GaussianNoise():
            pass
        case _:
            raise TypeError(f"no ONNX form is known for {layer}")
