"""`train`, `tune`, `recipes` and `import`."""

import importlib.util
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from clonedrive import options
from clonedrive.options import flag, plain, port
from clonedrive.output import err, out, print_facts, print_json, print_table, warn
from plumbing.errors import UserError
from plumbing.files import check_output, read_text, write_atomically
from plumbing.network import LOOPBACK

if TYPE_CHECKING:
    from trainer.samples import Footage, Role

_Recordings = Annotated[list[Path], typer.Argument(metavar="RECORDING...", help="Ordinary laps.")]
_Recipe = Annotated[str | None, flag("--recipe", "A name from `recipes`, or a TOML file.")]
_Epochs = Annotated[int | None, flag("--epochs", "In place of the recipe's.", min=1)]
_Device = Annotated[
    Literal["auto", "cpu", "cuda", "mps"], flag("--device", "Where to train; mps is Apple's GPU.")
]
_Rare = Annotated[list[Path] | None, plain("--rare", "A recording of a rare scene, weighted up.")]
_Left = Annotated[list[Path] | None, plain("--recovery-left", "Weaving along the left edge.")]
_Right = Annotated[list[Path] | None, plain("--recovery-right", "Weaving along the right edge.")]


def train(
    recordings: _Recordings,
    target: Annotated[Path, flag("--out", "The ONNX file to write.")],
    recipe: _Recipe = None,
    epochs: _Epochs = None,
    seed: options.Seed = 0,
    rare: _Rare = None,
    recovery_left: _Left = None,
    recovery_right: _Right = None,
    fine_tune: Annotated[
        Path | None, flag("--fine-tune", "Start from a model that `train` wrote, or `bundled`.")
    ] = None,
    int8: Annotated[
        bool, flag("--int8", "Export int8 if it is faster and drives as well.")
    ] = False,
    host: options.Host = LOOPBACK,
    metrics_port: Annotated[
        int | None, port("--metrics-port", "Serve progress as metrics.")
    ] = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
    device: _Device = "auto",
) -> None:
    """Train a model, and write it with a report. Run it again to resume after a stop."""
    from trainer.recipe import load_recipe

    check_output(target, force)
    chosen = load_recipe(recipe or "default")
    footage = _footage(recordings, rare, recovery_left, recovery_right)
    _require_torch()
    from plumbing.metrics import serve_metrics
    from trainer import run
    from trainer.export import EarlierRun

    earlier = EarlierRun(options.model_path(fine_tune)) if fine_tune else None
    if earlier and not recipe:  # Its own network and data steps, on a short and gentle schedule.
        schedule = chosen.training.model_dump() | {"learning_rate": 3e-4, "epochs": 5}
        chosen = earlier.recipe.changed({f"training.{key}": schedule[key] for key in schedule})
    if epochs:
        chosen = chosen.changed({"training.epochs": epochs})
    if metrics_port:
        serve_metrics(host, metrics_port)
    try:
        facts = run.train(run.Run(footage, chosen, target, seed, earlier, int8, force, device), err)
    except KeyboardInterrupt:
        err.print("Stopped. The same command resumes from the last finished epoch.")
        raise
    if facts is None:
        return
    warn(facts["warnings"])
    if as_json:
        print_json(facts)
        return
    driving = facts["validation"]
    print_facts(
        {
            "model": f"{target} (epoch {facts['kept_epoch']} of {facts['epochs']})",
            "took": f"{facts['seconds']:.0f} s",
            "validation": f"{driving['departures']} departures in {driving['km']:.2f} km",
            "report": facts["report"],
        }
    )


def tune(
    recordings: _Recordings,
    target: Annotated[Path, plain("--out", "The TOML file to write the best recipe to.")] = Path(
        "tuned.toml"
    ),
    recipe: _Recipe = None,
    trials: Annotated[int, plain("--trials", "In all, counting earlier runs.", min=1)] = 20,
    epochs: _Epochs = None,
    seed: options.Seed = 0,
    rare: _Rare = None,
    recovery_left: _Left = None,
    recovery_right: _Right = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
    device: _Device = "auto",
) -> None:
    """Search for the recipe values that drive best in replay. Run it again to resume."""
    from trainer.recipe import load_recipe

    check_output(target, force)
    chosen = load_recipe(recipe or "default")
    if epochs:
        chosen = chosen.changed({"training.epochs": epochs})
    footage = _footage(recordings, rare, recovery_left, recovery_right)
    _require_torch()
    from trainer.search import search

    best, facts = search(footage, chosen, target.with_suffix(".study"), trials, seed, err, device)
    write_atomically(target, best.as_toml())
    if as_json:
        print_json(facts | {"recipe": str(target)})
    else:
        print_facts(facts["best"] | {"departures": facts["departures"], "recipe": target})


def recipes(
    name: Annotated[str | None, typer.Argument(help="Print this one, to copy and change.")] = None,
) -> None:
    """List the built-in recipes, or print one."""
    from trainer.recipe import built_in_names, load_recipe, recipe_path

    if name:
        print(read_text(recipe_path(name)), end="")
    else:
        print_table(("recipe", ""), ((n, load_recipe(n).description) for n in built_in_names()))


def import_keras(
    file: Annotated[Path, typer.Argument(help="A .h5, .keras or model.json file.")],
    target: Annotated[Path, plain("--out", "The ONNX file to write.")],
    crop: options.Crop = None,
    color: options.Color = None,
    blur: options.Blur = 0,
    scale: options.Scale = None,
    recording: Annotated[
        Path | None, plain("--recording", "Try each colour and scale not given, and keep the best.")
    ] = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Convert a Keras model to ONNX, with its preprocessing inside."""
    from recording.reader import open_recording
    from trainer.keras_import.importer import KerasModel
    from trainer.keras_import.preprocessing import Preprocessing, parse_crop

    check_output(target, force)
    keras, chosen = KerasModel(file), Preprocessing(parse_crop(crop), color, blur, scale)
    trials = keras.try_candidates(chosen, open_recording(recording)) if recording else []
    chosen = trials[0].preprocessing if trials else chosen
    write_atomically(target, keras.to_onnx(chosen))
    warn(filter(None, [keras.missing_flags(chosen)]))
    tried = [{"correlation": fit, **asdict(candidate)} for fit, candidate in trials]
    if as_json:
        print_json({"model": str(target), **asdict(chosen), "tried": tried})
        return
    if trials:
        rows = ((one.color, one.scale, f"{fit:+.2f}") for fit, one in trials)
        print_table(("--color", "--scale", "correlation with the driver"), rows)
    out.print(f"Wrote {target}")


def _footage(*paths_by_role: list[Path] | None) -> list["Footage"]:
    from recording.reader import open_recording
    from trainer.samples import Footage

    roles: tuple[Role, ...] = ("laps", "rare", "recovery-left", "recovery-right")
    footage = [
        Footage(open_recording(path), role)
        for role, paths in zip(roles, paths_by_role, strict=True)
        for path in paths or []
    ]
    warn(f"{one.recording.name}: {line}" for one in footage for line in one.recording.warnings)
    return footage


def _require_torch() -> None:
    if not all(map(importlib.util.find_spec, ("torch", "safetensors", "optuna"))):
        raise UserError('training needs the train extra: in the clone, run pip install ".[train]"')
