"""Judging a network on stretches that it was not trained on."""

import numpy as np
import torch
from torch import Tensor

from clonedrive_core.proving_ground.offline.replay import Driver, Replay, replay
from clonedrive_core.recording.frames import Image
from clonedrive_trainer.data.batches import load_plain
from clonedrive_trainer.data.dataset import Dataset, Stretches
from clonedrive_trainer.networks.devices import layout_for
from clonedrive_trainer.networks.export import TrainableNetwork
from clonedrive_trainer.networks.graph_network import GraphNetwork
from clonedrive_trainer.networks.recipe_network import as_pixels

_BATCH_SIZE = 64


def as_input(
    network: TrainableNetwork, windows: Image, precision: torch.dtype = torch.float32
) -> Tensor:
    images = torch.from_numpy(windows)
    if isinstance(network, GraphNetwork):
        return images
    device = network.gain.device
    return as_pixels(images.to(device), precision).contiguous(memory_format=layout_for(device))


def predict(network: TrainableNetwork, windows: Image) -> np.ndarray:
    with torch.inference_mode():
        return np.asarray(network(as_input(network, windows))[:, 0].cpu())


def validation_loss(network: TrainableNetwork, dataset: Dataset) -> float:
    errors = []
    for start in range(0, len(dataset.validation), _BATCH_SIZE):
        windows, steering = load_plain(dataset, dataset.validation[start : start + _BATCH_SIZE])
        errors.append(predict(network, windows) - steering)
    return float(np.mean(np.concatenate(errors) ** 2))


def replay_stretches(
    driver: Driver, stretches: Stretches, with_open_loop: bool = True
) -> list[Replay]:
    return [replay(driver, recording, rows, with_open_loop) for recording, rows in stretches]
