"""`train`, `tune` and `recipes`."""

from pathlib import Path
from typing import Annotated

import typer

from clonedrive import options
from clonedrive.import_flags import ImportFlags, refuse_typed, with_import_flags
from clonedrive.output import error_console, print_facts, print_json, print_table
from clonedrive_core.plumbing.files import read_text
from clonedrive_core.plumbing.flags import (
    Host,
    flag,
    plain_flag,
    port_flag,
)
from clonedrive_core.plumbing.heap import settle_for_training
from clonedrive_core.plumbing.network import LOOPBACK

_Recordings = Annotated[
    list[Path], typer.Argument(metavar="RECORDING...", help="Recordings of ordinary laps.")
]
_Recipe = Annotated[str | None, flag("--recipe", "Built-in recipe's name, or a TOML file.")]
_Rare = Annotated[
    list[Path] | None, plain_flag("--rare", "A recording of a rare scene, weighted up.")
]
_Left = Annotated[
    list[Path] | None,
    plain_flag("--recovery-left", "A recording of recoveries from the left edge."),
]
_Right = Annotated[
    list[Path] | None,
    plain_flag("--recovery-right", "A recording of recoveries from the right edge."),
]


@with_import_flags()
def train(
    import_flags: ImportFlags,
    recordings: _Recordings,
    target: Annotated[Path, flag("--out", "The ONNX file to write.")],
    recipe: _Recipe = None,
    epochs: options.Epochs = None,
    seed: options.Seed = 0,
    rare: _Rare = None,
    recovery_left: _Left = None,
    recovery_right: _Right = None,
    fine_tune: Annotated[
        Path | None, flag("--fine-tune", "Start from this ONNX or Keras model.")
    ] = None,
    int8: Annotated[
        bool, flag("--int8", "Export int8 if it is faster and drives as well.")
    ] = False,
    host: Host = LOOPBACK,
    metrics_port: Annotated[
        int | None, port_flag("--metrics-port", "Port for Prometheus metrics of the progress.")
    ] = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
    device: options.TrainingDevice = "auto",
    keep_suspect: options.KeepSuspect = False,
    leave_out: options.LeaveOut = None,
    from_scratch: Annotated[
        bool, flag("--from-scratch", "Use no warm start and no rendered frames.")
    ] = False,
    no_lap: Annotated[bool, flag("--no-lap", "Skip the lap at the end.")] = False,
    overrides: options.Overrides = None,
    trust_labels: Annotated[
        bool,
        flag("--trust-labels", "Write the model even if the steering does not fit the frames."),
    ] = False,
) -> None:
    """Train a model on your recordings, and see it lap. Run it again to resume after a stop."""
    from clonedrive.api import training
    from clonedrive.api.inputs.recipes import parse_overrides
    from clonedrive_trainer.reports.summary import summary_lines

    settle_for_training()
    if not fine_tune:
        refuse_typed(import_flags, "as with --fine-tune; --set changes a recipe's input")
    if metrics_port:
        from clonedrive_core.plumbing.metrics import serve_metrics

        serve_metrics(host, metrics_port)
    try:
        facts = training.train(
            recordings,
            target,
            recipe=recipe,
            epochs=epochs,
            seed=seed,
            rare=rare or (),
            recovery_left=recovery_left or (),
            recovery_right=recovery_right or (),
            fine_tune=fine_tune,
            int8=int8,
            device=device,
            keep_suspect=keep_suspect,
            leave_out=leave_out or (),
            force=force,
            from_scratch=from_scratch,
            lap=not no_lap,
            trust_labels=trust_labels,
            overrides=parse_overrides(overrides or ()),
            **(import_flags if fine_tune else {}),
        )
    except KeyboardInterrupt:
        error_console().print("Stopped. The same command resumes from the last finished epoch.")
        raise
    if not facts:
        return
    if as_json:
        print_json(facts)
        return
    if facts["labels_fit_frames"] is False:
        print(f"Warning: {facts['warnings'][0]}.\n")
    print(*summary_lines(facts), sep="\n")
    print_facts(
        {
            "model": f"{target} (epoch {facts['kept_epoch']} of {facts['epochs']})",
            "took": f"{facts['seconds']:.0f} s",
            "report": facts["report"],
        }
    )


def tune(
    recordings: _Recordings,
    target: Annotated[
        Path, plain_flag("--out", "The TOML file to write the best recipe to.")
    ] = Path("tuned.toml"),
    recipe: _Recipe = None,
    trials: Annotated[
        int, plain_flag("--trials", "Total number of trials, earlier runs included.", min=1)
    ] = 20,
    epochs: options.Epochs = None,
    seed: options.Seed = 0,
    rare: _Rare = None,
    recovery_left: _Left = None,
    recovery_right: _Right = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
    device: options.TrainingDevice = "auto",
    keep_suspect: options.KeepSuspect = False,
    leave_out: options.LeaveOut = None,
    overrides: options.Overrides = None,
) -> None:
    """Search for the recipe values that drive best in replay. Run it again to resume."""
    from clonedrive.api import tuning
    from clonedrive.api.inputs.recipes import parse_overrides

    settle_for_training()
    facts = tuning.tune(
        (recordings, rare or (), recovery_left or (), recovery_right or ()),
        target,
        recipe=recipe or "default",
        trials=trials,
        epochs=epochs,
        seed=seed,
        device=device,
        keep_suspect=keep_suspect,
        leave_out=leave_out or (),
        force=force,
        overrides=parse_overrides(overrides or ()),
    )
    if as_json:
        print_json(facts | {"recipe": str(target)})
    else:
        print_facts(facts["best"] | {"departures": facts["departures"], "recipe": target})


def recipes(
    name: Annotated[str | None, typer.Argument(help="Recipe to print, to copy and change.")] = None,
) -> None:
    """List the built-in recipes, or print one."""
    from clonedrive_trainer.recipe import built_in_names, load_recipe, recipe_path

    if name:
        print(read_text(recipe_path(name)), end="")
    else:
        print_table(("recipe", ""), ((n, load_recipe(n).description) for n in built_in_names()))
