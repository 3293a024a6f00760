"""Whether a checkpoint is of this run: the same recipe, data, seed and starting point."""

import hashlib
from collections.abc import Iterable, Sequence
from contextlib import closing, suppress

import torch

from clonedrive_core.plumbing.errors import UserError
from clonedrive_trainer.data.dataset import Dataset, DataSource
from clonedrive_trainer.legacy_recipes import earlier_spellings
from clonedrive_trainer.networks.export import TrainableNetwork
from clonedrive_trainer.networks.recipe_network import SteeringNetwork
from clonedrive_trainer.recipe import Recipe
from clonedrive_trainer.training.checkpoint import Checkpoint

FROM_SCRATCH = "scratch"


class RunKey:
    def __init__(
        self, recipe: Recipe, dataset: Dataset, seed: int, processes: int, network: TrainableNetwork
    ) -> None:
        self._recipe = recipe
        self._rest = f"{dataset.fingerprint} {seed} {processes}"
        weights = (weight.detach().cpu().numpy().tobytes() for weight in network.parameters())
        self._first_weights = b"".join(weights)

    def named_by(self, start: str) -> str:
        """Return the key. `start` tells where the first weights come from."""
        return _hashed(f"{self._recipe.identity} {self._rest} {start}".encode())

    @property
    def of_version_1(self) -> set[str]:
        spellings = earlier_spellings(self._recipe)
        return {
            _hashed(f"{text} {self._rest}".encode() + self._first_weights) for text in spellings
        }


def recipe_that_wrote(
    saved: Checkpoint, candidates: Iterable[Recipe], sources: Sequence[DataSource], seed: int
) -> Recipe | None:
    """Find the recipe of a run from scratch that an earlier release began."""
    for recipe in candidates:
        with suppress(UserError), torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            network = SteeringNetwork(recipe)
            if not saved.fits(network.state_dict()):
                continue
            network.load_pretrained()
            with closing(Dataset(sources, recipe)) as dataset:
                key = RunKey(recipe, dataset, seed, 1, network)
            # Once it has been resumed, it is saved in today's version.
            if saved.run_key in (*key.of_version_1, key.named_by(FROM_SCRATCH)):
                return recipe
    return None


def _hashed(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
