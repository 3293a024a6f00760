"""An Optuna search over a recipe's `[search]` table, scored by replay."""

import functools
import hashlib
import math
from collections.abc import Iterable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import optuna
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend, JournalFileOpenLock
from optuna.trial import TrialState
from rich.console import Console

from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import (
    begins_with,
    naming_a_full_disk,
    read_text,
    safe_output_path,
)
from clonedrive_core.plumbing.wording import counted
from clonedrive_trainer.data.dataset import Dataset, DataSource
from clonedrive_trainer.networks.devices import DeviceName
from clonedrive_trainer.recipe import Recipe
from clonedrive_trainer.training.cluster import join_cluster
from clonedrive_trainer.training.history import best_epoch
from clonedrive_trainer.training.loop import DivergedError, TrainingLoop
from clonedrive_trainer.workflows.legacy import earlier_spellings
from clonedrive_trainer.workflows.plans import for_a_search, fresh_network

DEFAULT_SPACE: dict[str, tuple[float, float]] = {
    "training.learning_rate": (1e-4, 5e-3),
    "augment.shift_m": (0.0, 1.2),
    "augment.turn_rad": (0.0, 0.15),
    "augment.brightness": (0.0, 0.6),
    "data.smoothing_frames": (1, 11),
}
_LOG_SCALE_RATIO = 20  # A span whose ends differ by this factor is searched by its logarithm.
_FORMAT_VERSION = 2


class Search:
    """The stored trials of one recipe, data and seed. Those of another are not comparable."""

    def __init__(
        self,
        path: Path,
        sources: Sequence[DataSource],
        recipe: Recipe,
        seed: int,
        earlier_readings: Iterable[Recipe] = (),
    ) -> None:
        """Open the study.

        `earlier_readings` are what earlier releases made of the same recipe's name or file.
        """
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self.path = safe_output_path(path, _is_a_journal)
        self.path.parent.mkdir(parents=True, exist_ok=True)
        lock = JournalFileOpenLock(str(self.path))  # The usual one needs a symlink.
        self._storage = JournalStorage(JournalFileBackend(str(self.path), lock))
        stored = set(optuna.get_all_study_names(self._storage))

        rows = [(source.role, source.recording.rows) for source in sources]
        rest = f"{seed} {rows}"
        self.recipe = recipe
        self._name = f"v{_FORMAT_VERSION}-{_hashed(f'{for_a_search(recipe).identity} {rest}')}"
        # Version 1 had no prefix, and hashed the recipe's text.
        for reading in () if self._name in stored else (recipe, *earlier_readings):
            names = {_hashed(f"{text} {rest}") for text in earlier_spellings(for_a_search(reading))}
            if found := names & stored:
                self.recipe = reading
                self._name = min(found)
                break
        self.is_new = self._name not in stored
        self.other_searches = len(stored - {self._name})

    @functools.cached_property
    def study(self) -> optuna.Study:
        return optuna.create_study(
            study_name=self._name, storage=self._storage, load_if_exists=True
        )

    def wrote(self, path: Path) -> bool:
        """Whether that file is a result of this search, just as it was written."""
        if self.is_new or not path.is_file():
            return False
        results = [self.recipe.changed(trial.params) for trial in self.study.trials]
        results += [for_a_search(result) for result in results]
        return read_text(path) in {text for result in results for text in earlier_spellings(result)}


def run_trials(
    stored: Search,
    sources: Sequence[DataSource],
    trials: int,
    seed: int,
    console: Console,
    device: DeviceName,
) -> tuple[Recipe, dict[str, Any]]:
    recipe = stored.recipe
    space = recipe.search or DEFAULT_SPACE
    for key, (low, high) in space.items():
        if low > high:
            raise UserError(f"search.{key} must be [low, high]")
        for end in (low, high):
            recipe.changed({key: end})  # Names a wrong key or value before any training.

    def cost(trial: optuna.Trial) -> float:
        tried = recipe.changed({key: _suggest(trial, key, *span) for key, span in space.items()})
        values = ", ".join(f"{key} {value:.3g}" for key, value in trial.params.items())
        with join_cluster(device) as cluster, closing(Dataset(sources, tried)) as dataset:
            loop = TrainingLoop(fresh_network(tried, seed), dataset, tried, seed, cluster)
            try:
                best = best_epoch(list(loop.epochs()))
            except DivergedError:
                console.print(f"trial {trial.number + 1}: diverged ({values})")
                return math.inf
        trial.set_user_attr("departures", best.departures)
        trial.set_user_attr("offset_mean_m", best.offset_mean_m)
        outcome = f"{counted(best.departures, 'departure')}, offset {best.offset_mean_m:.2f} m"
        console.print(f"trial {trial.number + 1}: {outcome} ({values})")
        return best.driving_cost

    if stored.is_new and stored.other_searches:
        console.print(f"{stored.path} is of another recipe, data or seed. That search is kept.")
    study = stored.study
    finished = len(study.get_trials(states=[TrialState.COMPLETE]))
    if finished:
        console.print(f"Resuming after {finished} trial(s).")
    study.sampler = optuna.samplers.TPESampler(seed=seed + len(study.trials))  # No repeats.
    with naming_a_full_disk(stored.path.absolute().parent):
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


def _is_a_journal(path: Path) -> bool:
    return begins_with(path, b'{"op_code"') or (path.is_file() and not path.stat().st_size)


def _hashed(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
