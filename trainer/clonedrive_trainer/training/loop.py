"""The training loop: an epoch, a replay, and the weights that drove best so far."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from typing import Any

import numpy as np
import torch

from clonedrive_core.model_file.model import SteeringModel
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.proving_ground.offline.replay import score
from clonedrive_trainer.data.batches import Batches
from clonedrive_trainer.data.dataset import Dataset
from clonedrive_trainer.networks.devices import layout_for
from clonedrive_trainer.networks.export import TrainableNetwork, as_onnx
from clonedrive_trainer.networks.module_network import ModuleNetwork
from clonedrive_trainer.recipe import Recipe
from clonedrive_trainer.threads import ThreadGovernor, is_heavy
from clonedrive_trainer.training.checkpoint import Checkpoint, Weights
from clonedrive_trainer.training.cluster import Cluster
from clonedrive_trainer.training.history import Epoch, best_epoch, has_stalled
from clonedrive_trainer.training.muon import Muon
from clonedrive_trainer.training.validation import as_input, replay_stretches, validation_loss

_WARM_UP_SHARE = 0.05  # Of the run, while the rate rises from 0.
_MUON_RATE_RATIO = 8  # Its steps have a length of one in all, and Adam's in each weight.
_DIVERGED_LOSS = 1e8  # Steering errors of 10,000 times full lock.


class DivergedError(UserError):
    pass


class TrainingLoop:
    def __init__(
        self, network: TrainableNetwork, dataset: Dataset, recipe: Recipe, seed: int, on: Cluster
    ) -> None:
        self._dataset = dataset
        self._settings = recipe.training
        self._seed = seed
        self._on = on
        self.network = network.to(on.device)
        if not isinstance(network, ModuleNetwork):  # A user's module keeps its own layout.
            network.to(memory_format=layout_for(on.device))  # type: ignore[call-overload]
        self.batches = Batches(dataset, recipe, seed, on.rank, on.processes)
        self.history: list[Epoch] = []
        self._best_weights: Weights = {}
        wants_cores = is_heavy(network.window, network.parameters())
        self._threads = ThreadGovernor(wants_cores, on.device)
        self._stepped = on.in_step(self.network)
        learned = [weight for weight in network.parameters() if weight.requires_grad]
        kernels = [weight for weight in learned if weight.dim() > 1]
        self._optimisers: list[torch.optim.Optimizer] = []
        if self._settings.optimiser == "muon" and len(kernels) > 1:  # Not the output's one row.
            self._optimisers.append(Muon(kernels[:-1], self._settings.l2))
            del kernels[:-1]
        groups: list[dict[str, Any]] = [
            # Adam's weight decay is the gradient of half the squared norm.
            {"params": kernels, "weight_decay": 2 * self._settings.l2},
            {"params": [weight for weight in learned if weight.dim() <= 1]},
        ]
        self._optimisers.insert(0, torch.optim.Adam(groups, fused=True))

    def epochs(self, on_step: Callable[[], None] = lambda: None) -> Iterator[Epoch]:
        """Train to the end or to an early stop, and leave the best weights in the network."""
        settings = self._settings
        while len(self.history) < settings.epochs and not has_stalled(
            self.history, settings.patience
        ):
            number = len(self.history) + 1
            started_s = time.perf_counter()
            loss = self.train_epoch(number, on_step)
            seconds = time.perf_counter() - started_s
            epoch = self._on.leaders(self._judge(number, seconds, loss) if self._on.leads else None)
            assert epoch is not None
            self.history.append(epoch)
            if best_epoch(self.history) is epoch:
                self._best_weights = _copied(self.network.state_dict())
            yield epoch
        self.network.load_state_dict(self._best_weights)
        self.network.eval()

    def train_epoch(self, number: int, on_step: Callable[[], None] = lambda: None) -> float:
        # Seeding each epoch afresh makes a resumed run identical to an unbroken one.
        entropy = np.random.SeedSequence([self._seed, number, self._on.rank])
        torch.manual_seed(int(entropy.generate_state(1)[0]))
        device = self._on.device
        steps = self.batches.per_epoch
        precision = torch.bfloat16 if self._on.has_fast_bf16 else torch.float32
        total_loss = torch.zeros((), device=device)
        self.network.train()
        for step, (images, steering) in enumerate(self.batches.epoch(number)):
            self._threads.review()
            self._set_rate(progress=(number - 1 + (step + 0.5) / steps) / self._settings.epochs)
            with (
                torch.autocast(device.type, precision) if self._on.has_fast_bf16 else nullcontext()
            ):
                predicted = self._stepped(as_input(self.network, images, precision))
            wanted = torch.as_tensor(steering, dtype=torch.float32, device=device)
            loss = _loss(predicted[:, 0].float() - wanted, self._settings.pair_weight)
            self.network.zero_grad()
            loss.backward()
            for optimiser in self._optimisers:
                optimiser.step()
            total_loss += loss.detach()
            on_step()
        self._threads.rest()
        mean_loss = float(total_loss) / steps
        if not mean_loss < _DIVERGED_LOSS:
            raise DivergedError(
                f"training diverged in epoch {number}; lower training.learning_rate"
            )
        return mean_loss

    def checkpoint(self) -> Checkpoint:
        moments = {
            f"{index}.{name}": tensor
            for index, (weight, optimiser) in enumerate(self._learned())
            for name, tensor in optimiser.state[weight].items()
        }
        weights = _copied(self.network.state_dict())
        return Checkpoint(list(self.history), weights, self._best_weights, moments)

    def resume(self, checkpoint: Checkpoint) -> None:
        self.history = list(checkpoint.history)
        self._best_weights = checkpoint.best_weights
        self.network.load_state_dict(checkpoint.weights)
        learned = self._learned()
        for key, tensor in checkpoint.optimiser.items():
            index, _, name = key.partition(".")
            weight, optimiser = learned[int(index)]
            # Fused Adam walks memory, so each moment must lie as its weight does.
            laid = torch.empty_like(weight).copy_(tensor) if tensor.dim() else tensor.clone()
            optimiser.state[weight][name] = laid.to(weight.device)

    def _learned(self) -> list[tuple[torch.Tensor, torch.optim.Optimizer]]:
        return [
            (weight, optimiser)
            for optimiser in self._optimisers
            for group in optimiser.param_groups
            for weight in group["params"]
        ]

    def _set_rate(self, progress: float) -> None:
        rate = self._settings.learning_rate
        if self._settings.schedule == "cosine":
            rate *= min(progress / _WARM_UP_SHARE, (1 + math.cos(math.pi * progress)) / 2)
        for optimiser in self._optimisers:
            for group in optimiser.param_groups:
                group["lr"] = rate * (_MUON_RATE_RATIO if isinstance(optimiser, Muon) else 1)

    def _judge(self, number: int, seconds: float, training_loss: float) -> Epoch:
        network = self.network.eval()
        dataset = self._dataset
        self._threads.review()
        loss = validation_loss(network, dataset)
        self._threads.rest()
        driver = SteeringModel(as_onnx(network).SerializeToString()).steer  # Quicker than torch.
        held_out = replay_stretches(driver, dataset.validation_stretches, with_open_loop=False)
        familiar = replay_stretches(driver, dataset.familiar_stretches, with_open_loop=False)
        driving = score(held_out + familiar)
        has_held_out = any(step.seconds for replay in held_out for step in replay.steps)
        return Epoch(
            number=number,
            seconds=seconds,
            training_loss=training_loss,
            validation_loss=loss,
            departures=driving.departures,
            offset_mean_m=driving.offset_mean_m,
            familiar_departures=sum(len(replay.departures) for replay in familiar),
            validation_offset_mean_m=score(held_out).offset_mean_m if has_held_out else None,
        )


def _loss(errors: torch.Tensor, pair_weight: float) -> torch.Tensor:
    """Mean squared error. Of two views of one moment, what tells them apart may count for more.

    Drivers wander, and do not steer back at once. So the plain loss teaches a network to ignore a
    real offset, and to find the warp's smears, which always mean "steer back". Between two views
    of one moment the driver's part cancels, and only the offset is left.
    """
    if not pair_weight:
        return errors.square().mean()
    tensor, other = errors.view(-1, 2).unbind(1)
    return ((tensor + other).square() + pair_weight * (tensor - other).square()).mean() / 4


def _copied(weights: Weights) -> Weights:
    return {name: tensor.detach().to("cpu", copy=True) for name, tensor in weights.items()}
