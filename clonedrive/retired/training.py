"""Retired functions of the trainer."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from rich.console import Console

from plumbing.heap import keep_freed_memory
from plumbing.wording import counted
from proving_ground.offline.replay import Driver
from recording.recording import Recording
from trainer.data.dataset import DataSource
from trainer.data.lane_offset import lane_offsets_of
from trainer.evaluation.trained_model import TrainedModel
from trainer.networks.devices import DeviceName
from trainer.networks.export import TrainableNetwork
from trainer.recipe import Recipe
from trainer.training.checkpoint import Checkpoint, read_checkpoint
from trainer.training.validation import predict
from trainer.workflows import plans
from trainer.workflows.run import report_beside
from trainer.workflows.search import Search, go_on

report_path = property(lambda run: report_beside(run.out))


def load_checkpoint(path: Path, run_key: str) -> Checkpoint | None:
    """Return the checkpoint at `path`, if it is of the run with that key."""
    saved = read_checkpoint(path)
    return saved if saved and saved.run_key == run_key else None


def prepare_for_many_pictures() -> None:
    """Tune OpenCV and the allocator, in a process that is ours. This cannot be undone."""
    cv2.setNumThreads(1)
    keep_freed_memory()


def line_of(recordings: Sequence[Recording], middle_seeker: Driver, recipe: Recipe) -> float:
    """Return the lane offset of recordings of one track."""
    return next(iter(lane_offsets_of(recordings, middle_seeker, recipe).values()), 0.0)


def with_real_share(drawn: list[DataSource], real: Sequence[DataSource]) -> list[DataSource]:
    return drawn + [replace(one, share=plans.REAL_IN_PRACTICE) for one in real]


def as_driver(network: TrainableNetwork) -> Driver:
    return lambda frame: float(predict(network, network.window.cut(frame)[np.newaxis])[0])


def search(
    footage: Sequence[DataSource],
    recipe: Recipe,
    study_path: Path,
    trials: int,
    seed: int,
    console: Console,
    device: DeviceName = "auto",
) -> tuple[Recipe, dict[str, Any]]:
    """Run until the study holds `trials` finished trials. Returns the best recipe, and facts."""
    return go_on(
        stored=Search(study_path, footage, recipe, seed),
        sources=footage,
        trials=trials,
        seed=seed,
        console=console,
        device=device,
    )


def replay_in_words(trained: TrainedModel) -> str:
    if not (driving := trained.scores.get("validation")):
        return ""
    return (
        f"In replay of {1000 * driving['km']:,.0f} m of your recording that it held out,"
        f" it departs from your path {counted(int(driving['departures']), 'time')}, and keeps"
        f" {driving['offset_mean_m']:.2f} m from it on average."
    )
