"""`loadtest`."""

import itertools
import os
from contextlib import suppress
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from clonedrive import options
from clonedrive.output import error_console
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import check_output, write_atomically
from clonedrive_core.plumbing.flags import (
    TlsCa,
    flag,
    plain_flag,
)

Number = TypeVar("Number", int, float)

_EXIT_MISSED = 1


def loadtest(
    context: typer.Context,
    server: options.Server = None,
    gateway: Annotated[
        str | None,
        plain_flag("--gateway", "Test through this gateway, as cars do.", metavar="HOST:PORT"),
    ] = None,
    clients: Annotated[
        str,
        flag("--clients", "Requests in flight; 1,2,4 sweeps.", metavar="N,..."),
    ] = "4",
    rate: Annotated[
        str | None,
        flag("--rate", "Total frames per second; 100,200 sweeps.", metavar="N,..."),
    ] = None,
    seconds: Annotated[
        float,
        flag("--seconds", "Length of each run in seconds.", min=0.1, max=86_400),
    ] = 5,
    recording: Annotated[
        Path | None, flag("--recording", "Send this recording's frames, not rendered ones.")
    ] = None,
    max_p99: Annotated[
        float | None,
        flag(
            "--max-p99",
            "Exit with 1 if p99 latency exceeds this, or on errors.",
            min=0,
            metavar="MS",
        ),
    ] = None,
    plot: Annotated[
        Path | None, plain_flag("--plot", "Plot the latencies in this PNG file.")
    ] = None,
    tls_ca: TlsCa = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
    models: Annotated[
        list[str] | None,
        plain_flag("--model", "A stored model, in place of the active one. Repeat it to compare."),
    ] = None,
    finds_capacity: Annotated[
        bool,
        plain_flag(
            "--find-capacity",
            "Find the most cars that the whole stack drives within --max-p99 (50 ms).",
        ),
    ] = False,
) -> None:
    """Measure latency under load, or find how many cars can drive at once."""
    from clonedrive.commands import load_results
    from clonedrive.launcher.discovery import address_of
    from clonedrive_server.load_test.capacity import MOST_CLIENTS, USUAL_MAX_P99_MS
    from clonedrive_server.load_test.sweep import Sweep
    from clonedrive_server.load_test.targets import GatewayTarget, ServerTarget, load_frames

    counts = _numbers("--clients", clients, int, 1, MOST_CLIENTS)
    rates = [None] if rate is None else _numbers("--rate", rate, float, 0.1, 100_000)
    if gateway and models:
        raise UserError("--model asks the server itself, so leave out --gateway")
    if finds_capacity and (rate is not None or len(counts) > 1):
        raise UserError("--find-capacity chooses the clients and the rate itself")
    if plot:
        check_output(plot, force)
    source = context.get_parameter_source("server")
    is_server_named = models or (source is not None and source.name == "COMMANDLINE")
    if finds_capacity and not is_server_named:
        gateway = gateway or os.environ.get("CLONEDRIVE_GATEWAY") or address_of("gateway")
    server = server or address_of("inference")
    names = [name for given in models or [""] for name in given.split(",")]
    targets = [
        GatewayTarget(gateway) if gateway else ServerTarget(server, tls_ca, name) for name in names
    ]
    is_single = len(targets) == len(counts) == len(rates) == 1 and not finds_capacity
    jpegs = load_frames(recording)
    on_run = (lambda _: None) if is_single else load_results.tell_progress
    sweeps = [Sweep(target, jpegs, seconds, on_run) for target in targets]

    capacities = []
    if finds_capacity:
        max_p99 = USUAL_MAX_P99_MS if max_p99 is None else max_p99
        search = Sweep.capacity_cars if gateway else Sweep.capacity_frames_per_s
        capacities = [search(sweep, max_p99) for sweep in sweeps]
    else:
        for sweep, count, rate_per_s in itertools.product(sweeps, counts, rates):
            sweep.run(count, rate_per_s)
    if plot:
        from clonedrive_server.load_test.plot import draw_outcome, draw_sweeps

        only = sweeps[0].runs[0].outcome
        write_atomically(
            plot, draw_outcome(only, max_p99) if is_single else draw_sweeps(sweeps, max_p99)
        )
    if is_single:
        load_results.print_run(sweeps[0].runs[0], as_json)
    else:
        load_results.print_sweeps(sweeps, capacities, max_p99, as_json)
    if max_p99 is not None and (missed := load_results.how_missed(sweeps, capacities, max_p99)):
        error_console().print(f"failed: {missed}")
        raise typer.Exit(_EXIT_MISSED)


def _numbers(name: str, given: object, kind: type[Number], low: float, high: float) -> list[Number]:
    with suppress(ValueError):
        numbers = [kind(part) for part in str(given).split(",")]
        if all(low <= number <= high for number in numbers):
            return numbers
    raise UserError(f"{name} takes numbers from {low:g} to {high:g}, with commas between them")
