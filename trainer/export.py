"""From a torch network to the model file, and from the model file back to its weights."""

import math
from pathlib import Path

import numpy as np
import onnx
import torch

from model_file.contract import MAX_MODEL_BYTES, BadModelError, check_contract
from model_file.metadata import RECIPE_KEY
from model_file.model import SteeringModel
from plumbing.errors import UserError
from plumbing.files import read_bytes
from recording.frames import Image
from trainer.keras_import.graph import Chain
from trainer.network import SteeringNetwork, WholeFrameNetwork
from trainer.onnx_layers import WEIGHT_PREFIX, add_network
from trainer.recipe import Recipe, parse_recipe

_TOLERANCE = 1e-3


def as_onnx(network: SteeringNetwork) -> onnx.ModelProto:
    chain = Chain()
    add_network(chain, network)
    return chain.finish()


def export(network: SteeringNetwork, frames: Image) -> onnx.ModelProto:
    """The network as ONNX, checked against torch on `frames`."""
    whole, model = WholeFrameNetwork(network).to("cpu").eval(), as_onnx(network)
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
            raise UserError(
                f"cannot fine-tune {path}: it was not written by `clonedrive train`;"
                " start from `bundled`, or `train` afresh"
            )
        self.path = path
        self.recipe: Recipe = parse_recipe(metadata[RECIPE_KEY], f"the recipe in {path}")
        self._tensors = {
            tensor.name.removeprefix(WEIGHT_PREFIX): tensor for tensor in model.graph.initializer
        }

    def load_into(self, network: SteeringNetwork) -> None:
        for name, weight in network.state_dict().items():
            if name.endswith("num_batches_tracked"):
                continue
            stored = self._tensors.get(name)
            if stored is None or (stored.dims[0], math.prod(stored.dims)) != (
                len(weight),
                weight.numel(),
            ):
                raise UserError(
                    f"cannot fine-tune {self.path}: it is int8, or its network is not the recipe's"
                )
            weight.copy_(torch.tensor(onnx.numpy_helper.to_array(stored)).view(weight.shape))
