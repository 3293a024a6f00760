"""Small reference outputs: rendered frames, a lap, a replay and a few optimiser steps.

After a change that is meant to alter one of them, renew the stored files:

    python -m tests.pinned.outputs
"""

import tempfile
from contextlib import chdir, closing
from pathlib import Path

import numpy as np
import torch

from clonedrive_core.proving_ground.offline.replay import Conditions, replay
from clonedrive_core.proving_ground.simulation.circuit import Circuit
from clonedrive_core.proving_ground.simulation.episode import Episode
from clonedrive_core.proving_ground.simulation.policy import as_policy
from clonedrive_core.proving_ground.simulation.scenario import Scenario
from clonedrive_core.recording.reader import open_recording
from clonedrive_trainer.data.dataset import Dataset, DataSource
from clonedrive_trainer.recipe import recipe_from
from clonedrive_trainer.training.cluster import Cluster
from clonedrive_trainer.training.loop import TrainingLoop
from clonedrive_trainer.workflows.plans import fresh_network
from tests.compatibility.behaviour import write_log

HERE = Path(__file__).absolute().parent
SMALL_NETWORK = [
    {"type": "conv", "filters": 4, "kernel": 5, "stride": 4},
    {"type": "conv", "filters": 4, "kernel": 3, "stride": 2},
    {"type": "dense", "units": 8},
]


class Float32Cluster(Cluster):
    has_fast_bf16 = False  # Only some processors have it, and it rounds to three digits.


def steer(frame):
    """Steer towards the darker side. A network would magnify a JPEG's rounding in closed loop."""
    road = frame[70:130].astype(float)
    return (road[:, :160].mean() - road[:, 160:].mean()) / 150


def frames():
    views = {}
    for track in ("gentle", "winding", "lake", "jungle"):
        circuit = Circuit(track, has_shadows=track == "jungle")
        circuit.put(along_m=230, right_m=1.0, turn_rad=0.05)
        views[track] = circuit.view()
    return views


def lap():
    """Nine seconds on the lake, with a lag that is long enough to be compensated."""
    policy = as_policy(steer)
    episode = Episode("pinned", policy, Scenario("lake", delay_s=0.3))
    steps = list(episode.drive(until=lambda: episode.circuit.car.time_s > 9))
    return {
        "metres": np.array([step.place.metres for step in steps]),
        "offset_m": np.array([step.offset_m for step in steps]),
        "speed_mph": np.array([step.speed_mph for step in steps]),
        "steering": np.array([step.steering for step in steps]),
        "label": np.array([step.expert_steering for step in steps]),
    }


def replayed():
    steps = replay(steer, _recording(), [range(40)], conditions=Conditions(delay_s=0.2)).steps
    return {
        "offset_m": np.array([step.offset_m for step in steps]),
        "steering": np.array([step.steering for step in steps]),
        "open_loop_steering": np.array([step.open_loop_steering for step in steps]),
    }


def weight_changes():
    """How far four steps of each optimiser move each kernel, with the default augmentation."""
    changes = {}
    for optimiser in ("adam", "muon"):
        training = {"optimiser": optimiser, "epochs": 1, "batch_size": 16, "samples_per_epoch": 64}
        recipe = recipe_from(
            {"extends": "default", "network": {"layers": SMALL_NETWORK}, "training": training}
        )
        network = fresh_network(recipe, seed=0)
        before = _kernels(network)
        with closing(Dataset([DataSource(_recording())], recipe)) as dataset:
            TrainingLoop(
                network, dataset, recipe, 0, Float32Cluster(torch.device("cpu"))
            ).train_epoch(1)
        for name, kernel in _kernels(network).items():
            changes[f"{optimiser} {name}"] = kernel - before[name]
    return changes


def _kernels(network):
    """A bias before batch norm has only rounding noise as its gradient, so none is compared."""
    weights = network.named_parameters()
    return {name: weight.detach().numpy().copy() for name, weight in weights if weight.dim() > 1}


def _recording():
    write_log(Path("waves/driving_log.csv"), range(60))
    return open_recording(Path("waves"))


OUTPUTS = {"frames": frames, "lap": lap, "replay": replayed, "weights": weight_changes}


def stored(name):
    with np.load(HERE / f"{name}.npz") as arrays:
        return dict(arrays)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        for name, compute in OUTPUTS.items():
            np.savez_compressed(HERE / f"{name}.npz", **compute())
