"""An Optuna search over a recipe's `[search]` table, scored by replay."""

import hashlib
import math
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import optuna
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend, JournalFileOpenLock
from optuna.trial import TrialState
from rich.console import Console

from plumbing.errors import UserError
from trainer.cluster import join_cluster
from trainer.devices import DeviceName
from trainer.fitting import DivergedError, Fit
from trainer.history import best_epoch
from trainer.recipe import Recipe
from trainer.run import fresh_network
from trainer.samples import Dataset, Footage

DEFAULT_SPACE: dict[str, tuple[float, float]] = {
    "training.learning_rate": (1e-4, 5e-3),
    "augment.shift_m": (0.0, 1.2),
    "augment.turn_rad": (0.0, 0.15),
    "augment.brightness": (0.0, 0.6),
    "data.smoothing_frames": (1, 11),
}
_LOG_SCALE_RATIO = 20


def search(
    footage: Sequence[Footage],
    recipe: Recipe,
    study_path: Path,
    trials: int,
    seed: int,
    console: Console,
    device: DeviceName = "auto",
) -> tuple[Recipe, dict[str, Any]]:
    """Run until the study holds `trials` finished trials. Returns the best recipe, and facts."""
    space = recipe.search or DEFAULT_SPACE
    for key, (low, high) in space.items():
        if low > high:
            raise UserError(f"search.{key} must be [low, high]")
        for end in (low, high):
            recipe.changed({key: end})  # Names a wrong key or value before any training.

    def cost(trial: optuna.Trial) -> float:
        tried = recipe.changed({key: _suggest(trial, key, *span) for key, span in space.items()})
        values = ", ".join(f"{key} {value:.3g}" for key, value in trial.params.items())
        with join_cluster(device) as cluster, closing(Dataset(footage, tried)) as dataset:
            fit = Fit(fresh_network(tried, seed), dataset, tried, seed, cluster)
            try:
                best = best_epoch(list(fit.epochs()))
            except DivergedError:
                console.print(f"trial {trial.number + 1}: diverged ({values})")
                return math.inf
        trial.set_user_attr("departures", best.departures)
        trial.set_user_attr("offset_mean_m", best.offset_mean_m)
        outcome = f"{best.departures} departures, offset {best.offset_mean_m:.2f} m"
        console.print(f"trial {trial.number + 1}: {outcome} ({values})")
        return best.driving_cost

    study = _open_study(study_path, footage, recipe, seed)
    finished = len(study.get_trials(states=[TrialState.COMPLETE]))
    if finished:
        console.print(f"Resuming after {finished} trial(s).")
    study.sampler = optuna.samplers.TPESampler(seed=seed + len(study.trials))  # No repeats.
    study.optimize(cost, n_trials=max(trials - finished, 0))
    best = study.best_trial
    if best.value == math.inf:
        raise UserError("every trial diverged; search lower values of training.learning_rate")
    facts = {"trials": max(trials, finished), "best": best.params, **best.user_attrs}
    return recipe.changed(best.params), facts


def _suggest(trial: optuna.Trial, key: str, low: float, high: float) -> float:
    if isinstance(low, int) and isinstance(high, int):
        return trial.suggest_int(key, low, high)
    return trial.suggest_float(key, low, high, log=0 < low <= high / _LOG_SCALE_RATIO)


def _open_study(path: Path, footage: Sequence[Footage], recipe: Recipe, seed: int) -> optuna.Study:
    """Trials of another recipe, data or seed are not comparable, so each gets its own study."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    rows = [(one.role, one.recording.rows) for one in footage]
    name = hashlib.sha256(f"{recipe.as_toml()} {seed} {rows}".encode()).hexdigest()[:16]
    path.parent.mkdir(parents=True, exist_ok=True)
    journal = JournalFileBackend(str(path), JournalFileOpenLock(str(path)))  # Needs no symlink.
    return optuna.create_study(
        study_name=name, storage=JournalStorage(journal), load_if_exists=True
    )
