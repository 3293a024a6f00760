"""`learn`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from clonedrive import options
from clonedrive.import_flags import ImportFlags, with_import_flags
from clonedrive.output import print_json, print_table
from clonedrive_core.plumbing.choices import Track
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.flags import (
    TlsCa,
    Token,
    TokenFile,
    plain_flag,
    variable_of,
)
from clonedrive_core.plumbing.heap import settle_for_training
from clonedrive_core.plumbing.shell import our_command
from clonedrive_trainer.results import TrainResult


@with_import_flags()
def learn(
    import_flags: ImportFlags,
    recordings: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[RECORDING]...",
            help="Incidents, runs with takeovers, and recordings to mix in (default: ./incidents"
            " and ./runs, or none with --track).",
        ),
    ] = None,
    model: Annotated[
        Path | None, plain_flag("--model", "Model to start from (default: the active one).")
    ] = None,
    target: Annotated[
        Path | None, plain_flag("--out", "ONNX file to write (default: a new learned-N.onnx).")
    ] = None,
    no_push: Annotated[
        bool, plain_flag("--no-push", "Do not push the result as the running stack's shadow.")
    ] = False,
    guarded: Annotated[
        bool, plain_flag("--guarded", "Send a model that is not worse into a guarded rollout.")
    ] = False,
    epochs: options.Epochs = None,
    seed: options.Seed = 0,
    device: options.TrainingDevice = "auto",
    keep_suspect: options.KeepSuspect = False,
    leave_out: options.LeaveOut = None,
    server: options.Server = None,
    token: Token = None,
    token_file: TokenFile = None,
    tls_ca: TlsCa = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
    track: Annotated[
        Track | None,
        plain_flag("--track", "Practise on this track, with a scripted expert."),
    ] = None,
    speed_mph: Annotated[
        float, plain_flag("--speed", "Speed of the laps in mph.", min=3, max=30)
    ] = 20.0,
    overrides: options.Overrides = None,
) -> None:
    """Make a model better: let it practise on a track, or learn from incidents and takeovers."""
    from clonedrive.api import learning
    from clonedrive.api.inputs.recipes import parse_overrides
    from clonedrive.api.server import Server

    if guarded and no_push:
        raise UserError("give either --guarded or --no-push")
    settle_for_training()
    stack = Server(server, token=token, token_file=token_file, tls_ca=tls_ca)
    facts = learning.learn_beside(
        stack,
        model,
        recordings or ([] if track else _usual_folders()),
        target,
        offers=not no_push,
        guarded=guarded,
        force=force,
        epochs=epochs,
        seed=seed,
        device=device,
        keep_suspect=keep_suspect,
        leave_out=leave_out or (),
        track=track,
        speed_mph=speed_mph,
        overrides=parse_overrides(overrides or ()),
        **import_flags,
    )
    if as_json:
        print_json(facts)
    else:
        _print_outcome(facts)


def _usual_folders() -> list[Path]:
    """Return the gateway's, if they hold anything."""
    names = ("runs", "incidents")
    folders = [Path(os.environ.get(variable_of(name)) or name) for name in names]
    return [folder for folder in folders if any(folder.glob("[!.]*"))]


def _print_outcome(facts: TrainResult) -> None:
    from clonedrive_trainer.reports.summary import replay_table, summary_lines

    print(*summary_lines(facts), sep="\n", end="\n\n")
    if table := replay_table(facts):
        print_table(table.headings, table.rows)
        print()
    print(f"Wrote {facts['model']} and {facts['report']}.")
    if facts["outcome"] == "worse":
        print("Keep the old model. This one was not offered to the running stack.")
    elif "rollout" in facts:
        print(f"It is in a guarded rollout. To see how that goes: {our_command('models', 'list')}")
    elif facts["shadow"]:
        print("Its path is now the orange one on the live page. Promote it there.")
    else:
        command = our_command("up", facts["model"])
        print(f"To let it steer: {command}, or `models push` it")
