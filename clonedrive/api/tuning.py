"""Searching for a recipe's best values."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from clonedrive.api.inputs.recipes import written_values
from clonedrive.api.inputs.recordings import Recordings
from clonedrive.api.training import Device, data_sources
from clonedrive.output import error_console, tell, warn
from clonedrive_core.plumbing.files import check_output, write_atomically
from clonedrive_trainer.recipe import load_recipe, recipe_warnings


def tune(
    by_role: Sequence[Recordings],
    out: Path,
    *,
    recipe: str,
    trials: int,
    epochs: int | None,
    seed: int,
    device: Device,
    keep_suspect: bool,
    leave_out: Sequence[str],
    force: bool,
    overrides: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    study_path = out.with_suffix(".study")
    check_output(out, force or study_path.exists())
    chosen = load_recipe(recipe).changed(written_values(None, overrides))
    warn(recipe_warnings(recipe))
    sources, _ = data_sources(by_role, keep_suspect, leave_out)
    from clonedrive_trainer.workflows.legacy import earlier_readings
    from clonedrive_trainer.workflows.plans import with_epochs
    from clonedrive_trainer.workflows.search import Search, run_trials

    chosen = with_epochs(chosen, epochs)
    earlier = [
        with_epochs(reading, epochs) for reading in earlier_readings(recipe) if not overrides
    ]
    stored = Search(study_path, sources, chosen, seed, earlier)
    check_output(out, force or stored.wrote(out))
    if stored.recipe != chosen:
        tell([f"An earlier release began this search, so it goes on with `{recipe}` as that was."])
    best, facts = run_trials(stored, sources, trials, seed, console=error_console(), device=device)
    check_output(out, force or stored.wrote(out))
    write_atomically(out, best.as_toml())
    return facts
