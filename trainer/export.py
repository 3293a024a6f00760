"""From a torch network to the model file, and from the model file back to its weights."""

import logging
import warnings
from pathlib import Path

import numpy as np
import onnx
import torch

from model_file.contract import (
    INPUT_NAME,
    MAX_MODEL_BYTES,
    OUTPUT_NAME,
    BadModelError,
    check_contract,
)
from model_file.metadata import RECIPE_KEY
from model_file.model import SteeringModel
from plumbing.errors import UserError
from plumbing.files import read_bytes
from recording.frames import FRAME_SHAPE, Image
from trainer.network import SteeringNetwork, WholeFrameNetwork
from trainer.recipe import Recipe, parse_recipe

_OPSET = 18
_TOLERANCE = 1e-3
_WEIGHT_PREFIX = "network."


def export(network: SteeringNetwork, frames: Image) -> onnx.ModelProto:
    """The network as ONNX, checked against torch on `frames`."""
    whole = WholeFrameNetwork(network).to("cpu", memory_format=torch.contiguous_format).eval()  # type: ignore[call-overload]
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        program = torch.onnx.export(
            whole,
            (torch.zeros(2, *FRAME_SHAPE, dtype=torch.uint8),),
            input_names=[INPUT_NAME],
            output_names=[OUTPUT_NAME],
            dynamic_shapes=[{0: "N"}],
            opset_version=_OPSET,
            # Left unfolded, the weights keep their names for fine-tuning. The runtime folds them.
            optimize=False,
            verbose=False,
        )
    assert program is not None
    model: onnx.ModelProto = program.model_proto
    _strip_provenance(model.graph)

    content = model.SerializeToString()
    check_contract(content)
    with torch.inference_mode():
        expected = whole(torch.from_numpy(frames))[:, 0].numpy()
    difference = np.abs(SteeringModel(content).predict(frames) - expected).max()
    if not difference <= _TOLERANCE:
        raise UserError(f"the ONNX export differs from torch by {difference:.2g}; nothing written")
    return model


class EarlierRun:
    """The recipe and the weights inside a model file that `train` wrote."""

    def __init__(self, path: Path) -> None:
        try:
            model = check_contract(read_bytes(path, MAX_MODEL_BYTES))
        except BadModelError as error:
            raise UserError(f"cannot fine-tune {path}: {error}") from error
        metadata = {entry.key: entry.value for entry in model.metadata_props}
        if RECIPE_KEY not in metadata:
            raise UserError(f"cannot fine-tune {path}: it was not written by `clonedrive train`")
        self.path = path
        self.recipe: Recipe = parse_recipe(metadata[RECIPE_KEY], f"the recipe in {path}")
        self._tensors = {
            tensor.name.removeprefix(_WEIGHT_PREFIX): tensor for tensor in model.graph.initializer
        }

    def load_into(self, network: SteeringNetwork) -> None:
        for name, weight in network.state_dict().items():
            if name.endswith("num_batches_tracked"):
                continue
            stored = self._tensors.get(name)
            if stored is None or tuple(stored.dims) != weight.shape:
                raise UserError(
                    f"cannot fine-tune {self.path}: it is int8, or its network is not the recipe's"
                )
            weight.copy_(torch.tensor(onnx.numpy_helper.to_array(stored)))


def _strip_provenance(graph: onnx.GraphProto) -> None:
    """The exporter notes stack traces, and with them the paths of the user's machine."""
    del graph.value_info[:]
    for part in (graph, *graph.node, *graph.input, *graph.output, *graph.initializer):
        part.ClearField("metadata_props")
        part.ClearField("doc_string")
