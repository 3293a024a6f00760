"""Walking a model's graph from some value on, and making Keras layers of its nodes."""

import copy
import functools
import math
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from clonedrive_core.model_file.devices import open_session
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.recording.frames import FRAME_SHAPE
from clonedrive_trainer.keras_export.layers import KerasNetwork, Layer
from clonedrive_trainer.keras_export.operators import Node, convert
from clonedrive_trainer.keras_export.values import Value

_OUR_POOLING = ["Reshape", "ReduceMean", "Reshape", "MatMul"]  # See `onnx_layers._add_window`.
_GELU = ["Div", "Erf", "Add", "Mul", "Mul"]  # Before opset 20: (erf(x / √2) + 1) * x * 0.5.


class Translation:
    """The graph is run once, which gives every shape, and every value that no frame affects."""

    def __init__(self, model: onnx.ModelProto) -> None:
        self._model = model
        graph = model.graph
        names = [name for node in graph.node for name in node.output if name]
        frames = {graph.input[0].name: np.zeros((1, *FRAME_SHAPE), np.uint8)}
        self._arrays = {tensor.name: numpy_helper.to_array(tensor) for tensor in graph.initializer}
        self._arrays |= frames | dict(zip(names, self._run(names, frames), strict=True))
        self._readers = Counter(name for node in graph.node for name in node.input)

    def network(self, inputs: Sequence[str], outputs: Sequence[str]) -> KerasNetwork:
        """Between those values. The first input is an image."""
        values = {name: self._input(name) for name in inputs}
        sources = [value.source for value in values.values()]
        nodes = self._nodes_between(inputs, outputs)
        while nodes:
            node = nodes.pop(0)
            if node.op_type == "Shape" or not any(name in values for name in node.input):
                continue
            if [member.op_type for member in (node, *nodes[:3])] == _OUR_POOLING:
                last = nodes[2].output[0]
                values[last] = self._pooled(values[node.input[0]], self._arrays[last].shape[1:])
                del nodes[:3]
            elif self._is_gelu([node, *nodes[:4]]):
                gelu = values[node.input[0]].then("Activation", activation="gelu")
                values[nodes[3].output[0]] = gelu
                del nodes[:4]
            else:
                values[node.output[0]] = convert(self._described(node, values))
        if not all(name in values for name in outputs):
            raise UserError("its steering does not depend on the frame")
        return KerasNetwork(sources, [values[name].flattened().settled() for name in outputs])

    def _input(self, name: str) -> Value:
        _, *shape = self._arrays[name].shape
        if len(shape) < 3 or name == self._model.graph.input[0].name:
            return Value(Layer("InputLayer", tuple(shape) or (1,)))
        return Value(Layer("InputLayer", (*shape[1:], shape[0])), is_channels_first=True)

    def _nodes_between(self, inputs: Sequence[str], outputs: Sequence[str]) -> list[onnx.NodeProto]:
        needed = set(outputs)
        nodes = []
        for node in reversed(self._model.graph.node):
            if node.op_type != "Constant" and needed.intersection(node.output) - set(inputs):
                nodes.append(node)
                needed.update(node.input)
        return nodes[::-1]

    def _described(self, node: onnx.NodeProto, values: dict[str, Value]) -> Node:
        alone = functools.cache(lambda: self._session_of(node))
        return Node(
            operator=node.op_type,
            inputs=[values.get(name, self._arrays.get(name)) for name in node.input],
            given={
                attribute.name: helper.get_attribute_value(attribute)
                for attribute in node.attribute
            },
            shape=self._arrays[node.output[0]].shape,
            is_only_reader=self._readers[node.input[0]] == 1,
            apply=lambda first: alone().run(None, {"first": first})[0],
        )

    def _is_gelu(self, nodes: Sequence[onnx.NodeProto]) -> bool:
        if [node.op_type for node in nodes] != _GELU:
            return False
        if not all(
            node.output[0] in then.input and self._readers[node.output[0]] == 1
            for node, then in pairwise(nodes)
        ):
            return False
        x = nodes[0].input[0]
        made = {node.output[0] for node in nodes}
        fed = [name for node in nodes for name in node.input if name not in made]
        constants = [self._arrays[name] for name in fed if name != x]
        if [constant.size for constant in constants] != [1, 1, 1]:
            return False
        return np.allclose([constant.item() for constant in constants], [math.sqrt(2), 1, 0.5])

    @staticmethod
    def _pooled(picture: Value, shape: tuple[int, ...]) -> Value:
        block = [picture.shape[axis] // shape[axis] for axis in (0, 1)]
        return picture.then("AveragePooling2D", shape, pool_size=block, strides=block)

    def _session_of(self, node: onnx.NodeProto) -> Any:
        node = copy.deepcopy(node)
        node.input[0] = "first"
        graph = helper.make_graph(
            [node],
            "alone",
            [helper.make_tensor_value_info("first", TensorProto.FLOAT, None)],
            [onnx.ValueInfoProto(name=node.output[0])],
            [numpy_helper.from_array(self._arrays[name], name) for name in node.input[1:] if name],
        )
        model = helper.make_model(
            graph, opset_imports=self._model.opset_import, ir_version=self._model.ir_version
        )
        return open_session(model.SerializeToString())

    def _run(self, names: list[str], frames: dict[str, np.ndarray]) -> list[np.ndarray]:
        probe = copy.deepcopy(self._model)
        del probe.graph.output[:]
        probe.graph.output.extend(onnx.ValueInfoProto(name=name) for name in names)
        return list(open_session(probe.SerializeToString()).run(None, frames))
