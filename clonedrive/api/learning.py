"""Fine-tuning a model on the frames where a person took the wheel from it (HG-DAgger)."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from clonedrive.api.paths import PathLike, as_path, model_path
from clonedrive.api.reading import Recording, Recordings, chosen_rows, read_all, tell_warnings
from clonedrive.api.training import Device, require_torch, without_models_steering
from clonedrive.output import error_console, tell, warn
from model_file.metadata import DATA_KEY
from model_file.model import load_model
from plumbing.errors import UserError
from plumbing.files import check_output
from proving_ground.replay import replay, score
from trainer.samples import Footage

_FEWEST_FRAMES = 30
_CORRECTIONS_SHARE = 0.5  # Of the samples, however few the corrections are.
_EPOCHS, _SAMPLES_PER_EPOCH = 4, 12_000
_RATES = {"adam": 3e-4, "muon": 1e-3}
_UNMIXED_RATE_SHARE = 0.2
_USUAL_FOLDERS = (".", "runs", "recordings")
_UNMIXED = (
    "there is no earlier data to mix in, so it learns only gently, and may still forget other"
    " roads; name the recordings that it was trained on too, or whole laps of your own"
)


def learn(
    model: PathLike,
    recordings: Recordings,
    out: PathLike,
    *,
    epochs: int | None = None,
    seed: int = 0,
    device: Device = "auto",
    keep_suspect: bool = False,
    leave_out: str | Sequence[str] = (),
    force: bool = False,
) -> dict[str, Any]:
    """`recordings` are runs with takeovers, and earlier data. Returns `learn --json`'s facts."""
    old, new = model_path(model), as_path(out)
    check_output(new, force)
    given = read_all(recordings, "learn from")
    if (frames := sum(len(one.by_person) for one in given)) < _FEWEST_FRAMES:
        raise UserError(
            f"a person steered {frames} of these frames, and it takes {_FEWEST_FRAMES}: on the live"
            " page press Record, and take the wheel where the model fails"
        )
    require_torch()
    from trainer import run
    from trainer.export import EarlierRun

    earlier, before = EarlierRun(old), load_model(old)
    given += _earlier_data(before.metadata, {one.name for one in given})
    chosen = [without_models_steering(one) for one in chosen_rows(given, keep_suspect, leave_out)]
    warnings = tell_warnings(chosen)
    footage = _weighted([one for one in chosen if one.usable.any()])
    is_mixed = any(not one.recording.by_person for one in footage)
    rate = _RATES[earlier.recipe.training.optimiser] * (1 if is_mixed else _UNMIXED_RATE_SHARE)
    recipe = earlier.recipe.changed(
        {
            "training.epochs": epochs or _EPOCHS,
            "training.samples_per_epoch": _SAMPLES_PER_EPOCH,
            "training.schedule": "cosine",
            "training.learning_rate": rate,
        }
    )
    facts = (
        run.train(
            run.Run(footage, recipe, new, seed, earlier, False, force, device), error_console()
        )
        or {}
    )
    doubts = facts.get("warnings", []) + [_UNMIXED] * (not is_mixed)
    warn(doubts)
    drivers = {"old": before.steer, "new": load_model(new).steer}
    comparison = [
        {"name": one.name, "frames_by_person": len(one.by_person - one.left_out)}
        | {age: asdict(score([replay(driver, one)])) for age, driver in drivers.items()}
        for one in (each.recording for each in footage)
    ]
    return facts | {"comparison": comparison, "warnings": doubts + warnings}


def _earlier_data(metadata: dict[str, str], given: set[str]) -> Iterator[Recording]:
    """A model knows only the names of its recordings, so they are sought in the usual folders."""
    names: list[str] = []
    with suppress(ValueError, LookupError, TypeError, AttributeError):
        entries = json.loads(metadata[DATA_KEY])["recordings"]
        names = [entry.removesuffix(" (laps)") for entry in entries if entry.endswith(" (laps)")]
    for name in dict.fromkeys(names):
        is_plain = Path(name).name == name and name not in (*given, "", "..")
        for place in (Path(folder, name) for folder in _USUAL_FOLDERS if is_plain):
            with suppress(UserError, OSError, ValueError):
                yield from read_all(place, "learn from")
                tell([f"Mixing in {place}, which the model was trained on."])
                break


def _weighted(recordings: list[Recording]) -> list[Footage]:
    corrections, others = (
        sum(int(one.usable.sum()) for one in recordings if bool(one.by_person) == is_correction)
        for is_correction in (True, False)
    )
    if not corrections:
        raise UserError("every frame that a person steered is left out; see the warnings above")
    weight = max(_CORRECTIONS_SHARE / (1 - _CORRECTIONS_SHARE) * others / corrections, 1.0)
    return [Footage(one, weight=weight if one.by_person else 1.0) for one in recordings]
