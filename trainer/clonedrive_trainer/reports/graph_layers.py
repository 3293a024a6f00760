"""The layers of an ONNX model, with their shapes and parameters. It needs no torch."""

import copy
import math
from collections.abc import Iterator, Sequence

import numpy as np
import onnx

from clonedrive_core.model_file.devices import open_session
from clonedrive_core.recording.frames import FRAME_SHAPE
from clonedrive_trainer.graphs.cut import cut_graph

LAYER_HEADINGS = ("layer", "output", "parameters")
# Operators that only carry shapes, or move values about.
_PLUMBING = ("Shape", "Cast", "Identity", "Transpose", "Reshape", "Gather", "Unsqueeze", "Constant")
LayerRow = tuple[str, str, int]


def graph_rows(model: onnx.ModelProto) -> Iterator[LayerRow]:
    """Yield the layers from the first with weights. The shapes are found by running the model."""
    cut = cut_graph(model.graph)
    nodes = [node for node in cut.learning if node.op_type not in _PLUMBING]
    if not nodes:
        return
    probe = copy.deepcopy(model)
    del probe.graph.output[:]
    names = [nodes[0].input[0], *(node.output[0] for node in nodes)]
    probe.graph.output.extend(onnx.ValueInfoProto(name=name) for name in names)
    session = open_session(probe.SerializeToString())
    frames = {session.get_inputs()[0].name: np.zeros((1, *FRAME_SHAPE), np.uint8)}
    shown, *outputs = session.run(None, frames)

    sizes = {tensor.name: math.prod(tensor.dims) for tensor in model.graph.initializer}
    yield "Input", shape_in_words(shown.shape[1:]), 0
    for node, output in zip(nodes, outputs, strict=True):
        if output.dtype.kind == "f":
            parameters = sum(sizes[name] for name in node.input if name in cut.weights)
            yield node.op_type, shape_in_words(output.shape[1:]), parameters


def shape_in_words(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape)) or "1"
