"""A network's layers, with their shapes and parameters, as a write-up lists them."""

import copy
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack

import numpy as np
import onnx
import torch
from torch import Tensor, nn

from model_file.devices import open_session
from proving_ground.report.page import Table
from recording.frames import FRAME_SHAPE
from trainer.graphs.cut import cut_graph
from trainer.networks.recipe_network import WindowNetwork

_HEADINGS = ("layer", "output", "parameters")
# Operators that only carry shapes, or move values about.
_PLUMBING = ("Shape", "Cast", "Identity", "Transpose", "Reshape", "Gather", "Unsqueeze", "Constant")
_Row = tuple[str, str, int]


def layer_table(network: WindowNetwork | onnx.ModelProto) -> Table:
    if isinstance(network, WindowNetwork):
        return Table(_HEADINGS, _torch_rows(network))
    return Table(_HEADINGS, list(_graph_rows(network)))


def _torch_rows(network: WindowNetwork) -> list[_Row]:
    """In the order that a picture passes them."""
    shape = (3, network.window.height, network.window.width)
    rows: list[_Row] = [("Input", _in_words(shape), 0)]

    def note(layer: nn.Module, _: object, output: object) -> None:
        name = f"{type(layer).__name__}({layer.extra_repr()})".removesuffix("()")
        size = _in_words(output.shape[1:]) if isinstance(output, Tensor) else ""
        rows.append((name, size, sum(weight.numel() for weight in layer.parameters())))

    with ExitStack() as hooks, torch.no_grad():
        for layer in network.layers.modules():
            if not any(True for _ in layer.children()):
                hooks.callback(layer.register_forward_hook(note).remove)
        network.eval()(torch.zeros(2, *shape, device=network.gain.device))
    return rows


def _graph_rows(model: onnx.ModelProto) -> Iterator[_Row]:
    """From the first layer with weights. The shapes are found by running it."""
    cut = cut_graph(model.graph)
    nodes = [node for node in cut.learning if node.op_type not in _PLUMBING]
    probe = copy.deepcopy(model)
    del probe.graph.output[:]
    names = [nodes[0].input[0], *(node.output[0] for node in nodes)]
    probe.graph.output.extend(onnx.ValueInfoProto(name=name) for name in names)
    session, _ = open_session(probe.SerializeToString(), "cpu", 1)
    frames = {session.get_inputs()[0].name: np.zeros((1, *FRAME_SHAPE), np.uint8)}
    shown, *outputs = session.run(None, frames)

    sizes = {one.name: math.prod(one.dims) for one in model.graph.initializer}
    yield "Input", _in_words(shown.shape[1:]), 0
    for node, output in zip(nodes, outputs, strict=True):
        if output.dtype.kind == "f":
            parameters = sum(sizes[name] for name in node.input if name in cut.weights)
            yield node.op_type, _in_words(output.shape[1:]), parameters


def _in_words(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape)) or "1"
