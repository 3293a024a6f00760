"""Telling which run or search an earlier release's file is of.

Those files hold a hash, and not the recipe. So each way in which a release read, adapted and spelt
a recipe is tried, until one gives that hash.
"""

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from typing import Any

import tomli_w
import torch
from torch import nn

from clonedrive_core.plumbing.errors import UserError
from clonedrive_trainer.data.dataset import Dataset
from clonedrive_trainer.networks.export import TrainableNetwork
from clonedrive_trainer.recipe import Recipe, built_in_names, read_tables, recipe_from
from clonedrive_trainer.training.checkpoint import Checkpoint, run_key_of
from clonedrive_trainer.workflows.plans import Plan

# While version 2 was current, a file of version 1 got its `default`, but at this size.
_SIZE_FOR_OWN_LAYERS = {"height": 36, "width": 160}


def earlier_readings(name_or_file: str) -> Iterator[Recipe]:
    """Yield what that name or file stood for while version 2 of recipes was current."""
    is_built_in = name_or_file in built_in_names()
    tables: dict[str, Any] = {"extends": name_or_file} if is_built_in else read_tables(name_or_file)
    tables["format_version"] = 2
    resized = tables | {"input": _SIZE_FOR_OWN_LAYERS | tables.get("input", {})}
    for reading in (tables, resized):
        with suppress(UserError):
            yield recipe_from(reading)


def earlier_spellings(recipe: Recipe) -> Iterator[str]:
    for version in (3, 2, 1):
        tables = recipe.model_dump(exclude_none=True)
        tables["format_version"] = version
        yield tomli_w.dumps(tables)
        if not tables["training"].pop("head_start_epochs"):  # A key that came with version 3.
            yield tomli_w.dumps(tables)


def plan_that_wrote(saved: Checkpoint, candidates: Iterable[Plan], seed: int) -> Plan | None:
    for plan in candidates:
        with suppress(UserError), torch.random.fork_rng(devices=[]):
            network = plan.first_network(seed)
            if not saved.fits(network.state_dict()):
                continue
            with closing(Dataset(plan.sources, plan.recipe)) as dataset:
                key = run_key_of(plan.recipe, dataset, seed, 1, plan.start_of(network))
                if saved.run_key in (key, *first_keys(plan.recipe, dataset, seed, 1, network)):
                    return plan
    return None


def first_keys(
    recipe: Recipe, dataset: Dataset, seed: int, processes: int, network: TrainableNetwork
) -> set[str]:
    """Return the keys that version 1 may have given this run. They hold the first weights."""
    weights = b"".join(weight.detach().cpu().numpy().tobytes() for weight in network.parameters())
    texts = (
        f"{text} {dataset.fingerprint} {seed} {processes}" for text in earlier_spellings(recipe)
    )
    return {hashlib.sha256(text.encode() + weights).hexdigest() for text in texts}


def unverifiable_part(
    saved: Checkpoint, plan: Plan, dataset: Dataset, seed: int, processes: int
) -> str:
    """Name what the checkpoint's key leaves open, if it may be of this run."""
    if plan.module is not None:  # Its key held only the module's `repr`.
        key = run_key_of(plan.recipe, dataset, seed, processes, repr(plan.module))
        return "code" if saved.run_key == key and _froze_alike(saved, plan.module) else ""
    # A key of version 1 holds the rendered frames and the bundled model of its own release.
    is_unverifiable = saved.format_version == 1 and plan.is_warm_start
    return "data" if is_unverifiable and len(saved.history) <= plan.recipe.training.epochs else ""


def _froze_alike(saved: Checkpoint, module: nn.Module) -> bool:
    """Tell whether its run trained as many weights, and froze the same values."""
    trained = {key.partition(".")[0] for key in saved.optimiser}
    frozen = [weight for weight in module.parameters() if not weight.requires_grad]
    return len(trained) + len(frozen) == len(list(module.parameters())) and all(
        any(stored.equal(weight.cpu()) for stored in saved.weights.values()) for weight in frozen
    )
