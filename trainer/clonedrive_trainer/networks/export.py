"""From a torch network to the model file, and from the model file back to its weights."""

import hashlib
import math
from pathlib import Path

import numpy as np
import onnx
import torch

from clonedrive_core.model_file.ancestry import Ancestor, ancestor, ancestors_of
from clonedrive_core.model_file.contract import BadModelError, check_contract
from clonedrive_core.model_file.limits import MAX_MODEL_BYTES
from clonedrive_core.model_file.metadata import RECIPE_KEY, metadata_of
from clonedrive_core.model_file.model import SteeringModel
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import read_bytes
from clonedrive_core.recording.frames import Image
from clonedrive_trainer.data.rows_seen import RowsSeen
from clonedrive_trainer.graphs.builder import Chain
from clonedrive_trainer.networks.graph_network import GraphNetwork
from clonedrive_trainer.networks.module_network import ModuleNetwork
from clonedrive_trainer.networks.onnx_layers import WEIGHT_PREFIX, add_module, add_network
from clonedrive_trainer.networks.recipe_network import SteeringNetwork, WholeFrameNetwork
from clonedrive_trainer.recipe import Architecture, Input, Recipe, load_recipe, parse_recipe

_TOLERANCE = 1e-3  # Between torch's steering and the file's.
# Published networks have no batch normalisation, and were never shown a warp.
FOR_ANY_NETWORK = {"training.batch_size": 48, "augment.shift_m": 0.5, "augment.turn_rad": 0.06}
TrainableNetwork = SteeringNetwork | ModuleNetwork | GraphNetwork


def as_onnx(network: TrainableNetwork) -> onnx.ModelProto:
    if isinstance(network, GraphNetwork):
        return network.as_onnx()
    chain = Chain()
    if isinstance(network, ModuleNetwork):
        add_module(chain, network)
    else:
        add_network(chain, network)
    return chain.finish()


def export(network: TrainableNetwork, frames: Image) -> onnx.ModelProto:
    """The network as ONNX, checked against torch on `frames`."""
    whole = network if isinstance(network, GraphNetwork) else WholeFrameNetwork(network)
    whole.to("cpu").eval()
    model = as_onnx(network)
    content = model.SerializeToString()
    check_contract(content)
    with torch.inference_mode():
        expected = whole(torch.from_numpy(frames))[:, 0].numpy()
    difference = np.abs(SteeringModel(content).predict(frames) - expected).max()
    if not difference <= _TOLERANCE:
        raise UserError(f"the ONNX export differs from torch by {difference:.2g}; nothing written")
    return model


class ParentModel:
    """A model file to learn on from. One that `train` wrote has its recipe inside."""

    def __init__(self, path: Path) -> None:
        try:
            content = read_bytes(path, MAX_MODEL_BYTES)
            model = check_contract(content)
        except BadModelError as error:
            raise UserError(f"cannot fine-tune {path}: {error}") from error
        self._model = model
        self.path = path
        self.content = content
        self.sha256 = hashlib.sha256(content).hexdigest()
        self.steer = SteeringModel(content).steer
        self.metadata = metadata_of(model)
        self.has_recipe = RECIPE_KEY in self.metadata
        if self.has_recipe:
            self.recipe = parse_recipe(self.metadata[RECIPE_KEY], f"the recipe in {path}")
        else:  # It takes whole frames, and its layers are in the file.
            bare = {"input": Input(), "network": Architecture(layers=[])}
            self.recipe = load_recipe("default").model_copy(update=bare).changed(FOR_ANY_NETWORK)
        self.rows_seen = RowsSeen(self.metadata, self.recipe.training)
        self._tensors = {
            tensor.name.removeprefix(WEIGHT_PREFIX): tensor for tensor in model.graph.initializer
        }

    @property
    def lineage(self) -> list[Ancestor]:
        """The model itself, and then its ancestors."""
        return [ancestor(self.path.name, self.sha256), *ancestors_of(self.metadata)]

    def with_own_network(self, recipe: Recipe) -> Recipe:
        return recipe.model_copy(
            update={"input": self.recipe.input, "network": self.recipe.network}
        )

    def network(self) -> TrainableNetwork:
        if self.has_recipe:
            self.load_into(network := SteeringNetwork(self.recipe))
            return network
        try:
            return GraphNetwork(self._model)
        except UserError as error:
            raise UserError(f"cannot fine-tune {self.path}: {error}") from error

    def load_into(self, network: SteeringNetwork) -> None:
        for name, weight in network.state_dict().items():
            if name.endswith("num_batches_tracked"):
                continue
            stored = self._tensors.get(name)
            size = (len(weight), weight.numel())
            if stored is None or (stored.dims[0], math.prod(stored.dims)) != size:
                raise UserError(
                    f"cannot fine-tune {self.path}: it is int8 (DequantizeLinear cannot learn),"
                    " or its network is not its recipe's"
                )
            weight.copy_(torch.tensor(onnx.numpy_helper.to_array(stored)).view(weight.shape))
