"""The training loop: an epoch, a replay, and the weights that drove best so far."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from plumbing.errors import UserError
from proving_ground.replay import score
from trainer.batches import Batches
from trainer.checkpoint import Checkpoint, Weights
from trainer.cluster import Cluster
from trainer.history import Epoch, best_epoch, has_stalled
from trainer.network import SteeringNetwork, as_pixels
from trainer.recipe import Recipe
from trainer.samples import Dataset
from trainer.validation import as_driver, replay_stretches, validation_loss

_WARM_UP_SHARE = 0.05
_DIVERGED_LOSS = 1e8  # Steering errors of 10,000 times full lock.


class DivergedError(UserError):
    pass


class Fit:
    def __init__(
        self, network: SteeringNetwork, dataset: Dataset, recipe: Recipe, seed: int, on: Cluster
    ) -> None:
        self._dataset, self._settings, self._seed, self._on = dataset, recipe.training, seed, on
        self.network = network.to(on.device, memory_format=torch.channels_last)  # type: ignore[call-overload]
        self.batches = Batches(dataset, recipe, seed, on.rank, on.processes)
        self.history: list[Epoch] = []
        self._best_weights: Weights = {}
        self._stepped = on.in_step(self.network)
        learned = [weight for weight in network.parameters() if weight.requires_grad]
        kernels = [weight for weight in learned if weight.dim() > 1]
        groups: list[dict[str, Any]] = [
            # Adam's weight decay is the gradient of half the squared norm.
            {"params": kernels, "weight_decay": 2 * self._settings.l2},
            {"params": [weight for weight in learned if weight.dim() <= 1]},
        ]
        self._optimiser = torch.optim.Adam(groups, fused=True)

    def epochs(self, on_step: Callable[[], None] = lambda: None) -> Iterator[Epoch]:
        """Train to the end or to an early stop, and leave the best weights in the network."""
        settings = self._settings
        while len(self.history) < settings.epochs and not has_stalled(
            self.history, settings.patience
        ):
            number, started_s = len(self.history) + 1, time.perf_counter()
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
        device, steps = self._on.device, self.batches.per_epoch
        precision = torch.bfloat16 if self._on.has_fast_bf16 else torch.float32
        total_loss = torch.zeros((), device=device)
        self.network.train()
        for step, (images, steering) in enumerate(self.batches.epoch(number)):
            self._set_rate(progress=(number - 1 + (step + 0.5) / steps) / self._settings.epochs)
            with (
                torch.autocast(device.type, precision) if self._on.has_fast_bf16 else nullcontext()
            ):
                predicted = self._stepped(as_pixels(torch.from_numpy(images).to(device), precision))
            wanted = torch.as_tensor(steering, dtype=torch.float32, device=device)
            loss = functional.mse_loss(predicted[:, 0].float(), wanted)
            self._optimiser.zero_grad()
            loss.backward()
            self._optimiser.step()
            total_loss += loss.detach()
            on_step()
        mean_loss = float(total_loss) / steps
        if not mean_loss < _DIVERGED_LOSS:
            raise DivergedError(
                f"training diverged in epoch {number}; lower training.learning_rate"
            )
        return mean_loss

    def checkpoint(self) -> Checkpoint:
        moments = {
            f"{index}.{name}": tensor
            for index, state in self._optimiser.state_dict()["state"].items()
            for name, tensor in state.items()
        }
        weights = _copied(self.network.state_dict())
        return Checkpoint(list(self.history), weights, self._best_weights, moments)

    def resume(self, checkpoint: Checkpoint) -> None:
        self.history, self._best_weights = list(checkpoint.history), checkpoint.best_weights
        self.network.load_state_dict(checkpoint.weights)
        learned = [weight for group in self._optimiser.param_groups for weight in group["params"]]
        saved = self._optimiser.state_dict()
        for key, tensor in checkpoint.optimiser.items():
            index, _, name = key.partition(".")
            # Fused Adam walks memory, so each moment must lie as its weight does.
            laid = torch.empty_like(learned[int(index)]).copy_(tensor) if tensor.dim() else tensor
            saved["state"].setdefault(int(index), {})[name] = laid
        self._optimiser.load_state_dict(saved)

    def _set_rate(self, progress: float) -> None:
        rate = self._settings.learning_rate
        if self._settings.schedule == "cosine":
            rate *= min(progress / _WARM_UP_SHARE, (1 + math.cos(math.pi * progress)) / 2)
        for group in self._optimiser.param_groups:
            group["lr"] = rate

    def _judge(self, number: int, seconds: float, training_loss: float) -> Epoch:
        network, dataset = self.network.eval(), self._dataset
        stretches = dataset.validation_stretches
        driving = score(replay_stretches(as_driver(network), stretches, with_open_loop=False))
        loss = validation_loss(network, dataset)
        return Epoch(
            number, seconds, training_loss, loss, driving.departures, driving.offset_mean_m
        )


def _copied(weights: Weights) -> Weights:
    return {name: tensor.detach().to("cpu", copy=True) for name, tensor in weights.items()}
