"""Any model file as a torch network that can learn, and back, with only its weights changed.

The graph is cut in two. All that no learned weight feeds, which is the preprocessing, runs in ONNX
Runtime as it will when driving. The rest runs node by node in torch.
"""

import copy
from collections.abc import Iterable

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper
from torch import Tensor, nn

from clonedrive_core.model_file.devices import open_session
from clonedrive_core.model_file.model import SteeringModel
from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.recording.camera import Window
from clonedrive_core.recording.frames import FRAME_SHAPE, Image
from clonedrive_trainer.graphs.cut import cut_graph, untied
from clonedrive_trainer.networks.devices import layout_for
from clonedrive_trainer.networks.onnx_operators import OPERATORS
from clonedrive_trainer.threads import training_threads

_TOLERANCE = 2e-3  # Between torch's steering and ONNX Runtime's.


class GraphNetwork(nn.Module):
    window = Window()

    def __init__(self, model: onnx.ModelProto) -> None:
        super().__init__()
        model = untied(model)
        self._model = model
        stored = {tensor.name: tensor for tensor in model.graph.initializer}
        frozen, self._nodes, self._names = cut_graph(model.graph)
        _check_operators(frozen, self._nodes)
        self.weights = nn.ParameterList(
            torch.tensor(numpy_helper.to_array(stored[name])).float() for name in self._names
        )
        self._attributes = [
            {attribute.name: helper.get_attribute_value(attribute) for attribute in node.attribute}
            for node in self._nodes
        ]
        made = {"", *self._names, *(name for node in self._nodes for name in node.output)}
        needed = {name for node in self._nodes for name in node.input} - made
        self._constants = {
            name: numpy_helper.to_array(stored[name]) for name in needed & stored.keys()
        }
        self._fed = sorted(needed - stored.keys())
        front = copy.deepcopy(model)
        del front.graph.node[:], front.graph.output[:]
        front.graph.node.extend(frozen)
        front.graph.output.extend(onnx.ValueInfoProto(name=name) for name in self._fed)
        self._front = open_session(front.SerializeToString(), "cpu", training_threads())
        self._check()

    def forward(self, images: Tensor) -> Tensor:
        """Takes whole frames as bytes, [N,160,320,3]."""
        device = self.weights[0].device
        given = self._constants | self._prepared(images.cpu().numpy())
        values = {name: _as_tensor(array, device) for name, array in given.items()}
        values |= zip(self._names, self.weights, strict=True)
        for node, attributes in zip(self._nodes, self._attributes, strict=True):
            inputs = [values.get(name) for name in node.input]
            values[node.output[0]] = OPERATORS[node.op_type](attributes, *inputs)
        return values[self._model.graph.output[0].name]

    def as_onnx(self) -> onnx.ModelProto:
        model = copy.deepcopy(self._model)
        learned = dict(zip(self._names, self.weights, strict=True))
        for tensor in (tensor for tensor in model.graph.initializer if tensor.name in learned):
            values = learned[tensor.name].detach().cpu().numpy()
            values = np.ascontiguousarray(values, helper.tensor_dtype_to_np_dtype(tensor.data_type))
            tensor.CopyFrom(numpy_helper.from_array(values.reshape(tensor.dims), tensor.name))
        return model

    def _prepared(self, images: Image) -> dict[str, np.ndarray]:
        (image,) = self._front.get_inputs()
        if image.shape[:1] != [1]:
            return dict(zip(self._fed, self._front.run(None, {image.name: images}), strict=True))
        each = [self._front.run(None, {image.name: pixels[np.newaxis]}) for pixels in images]
        return {
            name: np.concatenate(parts) if parts[0].ndim > 1 and len(parts[0]) == 1 else parts[0]
            for name, *parts in zip(self._fed, *each, strict=True)
        }

    def _check(self) -> None:
        frames = np.random.default_rng(0).integers(0, 256, (3, *FRAME_SHAPE), dtype=np.uint8)
        wanted = SteeringModel(self._model.SerializeToString()).predict(frames)
        try:
            found = self(torch.from_numpy(frames))[:, 0].detach().numpy()
            agrees = np.allclose(found, wanted, _TOLERANCE, _TOLERANCE)
            fault = "" if agrees else "it steers otherwise"
        except (RuntimeError, TypeError, LookupError, ValueError, AttributeError) as error:
            fault = one_line(error, 120)
        if fault:
            used = ", ".join(sorted({node.op_type for node in self._nodes}))
            raise UserError(f"one of its operators ({used}) is used in an unusual way: {fault}")


def _check_operators(frozen: list[onnx.NodeProto], learning: list[onnx.NodeProto]) -> None:
    if not learning:
        raise UserError(
            f"it has no Conv, Gemm or MatMul with plain weights, only: {_kinds(frozen)}"
        )
    for node in learning:
        if node.op_type not in OPERATORS or node.domain not in ("", "ai.onnx"):
            raise UserError(f"its {one_line(node.op_type, 40)} operator cannot be trained")


def _kinds(nodes: Iterable[onnx.NodeProto]) -> str:
    return one_line(", ".join(sorted({node.op_type for node in nodes})), 300)


def _as_tensor(array: np.ndarray, device: torch.device) -> Tensor:
    tensor = torch.from_numpy(array if array.flags.writeable else array.copy()).to(device)
    return tensor.contiguous(memory_format=layout_for(device)) if tensor.dim() == 4 else tensor
