"""A network's layers, with their shapes and parameters, as a write-up lists them."""

from contextlib import ExitStack

import onnx
import torch
from torch import Tensor, nn

from clonedrive_core.proving_ground.report.page import Table
from clonedrive_trainer.networks.recipe_network import WindowNetwork
from clonedrive_trainer.reports.graph_layers import (
    LAYER_HEADINGS,
    LayerRow,
    graph_rows,
    shape_in_words,
)


def layer_table(network: WindowNetwork | onnx.ModelProto) -> Table:
    if isinstance(network, WindowNetwork):
        return Table(LAYER_HEADINGS, _torch_rows(network))
    return Table(LAYER_HEADINGS, list(graph_rows(network)))


def _torch_rows(network: WindowNetwork) -> list[LayerRow]:
    """Return the layers in the order that an image passes them."""
    shape = (3, network.window.height, network.window.width)
    rows: list[LayerRow] = [("Input", shape_in_words(shape), 0)]

    def note(layer: nn.Module, _: object, output: object) -> None:
        name = f"{type(layer).__name__}({layer.extra_repr()})".removesuffix("()")
        size = shape_in_words(output.shape[1:]) if isinstance(output, Tensor) else ""
        rows.append((name, size, sum(weight.numel() for weight in layer.parameters())))

    with ExitStack() as hooks, torch.no_grad():
        for layer in network.layers.modules():
            if not any(True for _ in layer.children()):
                hooks.callback(layer.register_forward_hook(note).remove)
        network.eval()(torch.zeros(2, *shape, device=network.gain.device))
    return rows
