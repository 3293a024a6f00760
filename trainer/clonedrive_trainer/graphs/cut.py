"""Cutting a model's graph in two: its preprocessing, and all that a learned weight feeds."""

import copy
from collections import defaultdict
from typing import NamedTuple

import onnx

from clonedrive_trainer.graphs.builder import INCLUDED_PREFIX

# Which of an operator's inputs are learned.
_LEARNED = {
    "Conv": (1, 2),
    "Gemm": (1, 2),
    "MatMul": (1,),
    "PRelu": (1,),
    "BatchNormalization": (1, 2),
    "GroupNormalization": (1, 2),
    "InstanceNormalization": (1, 2),
    "LayerNormalization": (1, 2),
}


class Cut(NamedTuple):
    frozen: list[onnx.NodeProto]
    learning: list[onnx.NodeProto]
    weights: list[str]


def cut_graph(graph: onnx.GraphProto) -> Cut:
    stored = {tensor.name: tensor for tensor in graph.initializer}
    cut = Cut([], [], [])
    fed: set[str] = set()
    for node in graph.node:
        slots = (node.input[at] for at in _LEARNED.get(node.op_type, ()) if at < len(node.input))
        own = [name for name in slots if name in stored]
        if not (fed & set(node.input) or (own and _is_a_layer(node.op_type, stored[own[0]]))):
            cut.frozen.append(node)
            continue
        cut.learning.append(node)
        cut.weights.extend(name for name in own if name not in cut.weights)
        fed.update(filter(None, node.output))
    return cut


def untied(model: onnx.ModelProto) -> onnx.ModelProto:
    """A copy in which no learned weight also serves as something else.

    Exporters store equal tensors once, such as a fresh batch norm's gain and its variance.
    Learning the one would change the other in the file, and not in training.
    """
    model = copy.deepcopy(model)
    graph = model.graph
    stored = {tensor.name: tensor for tensor in graph.initializer}

    def store_again(name: str, new_name: str) -> None:
        stored[new_name] = graph.initializer.add()
        stored[new_name].CopyFrom(stored[name])
        stored[new_name].name = new_name

    for node in list(graph.node):
        if node.op_type == "Identity" and node.input[0] in stored:
            store_again(node.input[0], node.output[0])
            graph.node.remove(node)

    uses: dict[str, list[tuple[onnx.NodeProto, int]]] = defaultdict(list)
    for node in graph.node:
        for slot, name in enumerate(node.input):
            uses[name].append((node, slot))
    for name in cut_graph(graph).weights:
        for number, (node, slot) in enumerate(uses[name][1:], 2):
            node.input[slot] = f"{name}/use_{number}"
            store_again(name, node.input[slot])
    return model


def _is_a_layer(operator: str, weight: onnx.TensorProto) -> bool:
    """Tell a trainable layer.

    `import` makes colour changes and blurs of Conv too, and some resizes of MatMul.
    """
    own_name = weight.name.rpartition(INCLUDED_PREFIX)[2]  # Each import puts that before it.
    is_imports_own = own_name.startswith("constant_")
    is_wide = operator == "Conv" and weight.dims[0] > 3
    return operator == "Gemm" or is_wide or (operator in ("Conv", "MatMul") and not is_imports_own)
