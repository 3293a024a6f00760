"""`loadtest`."""

from pathlib import Path
from typing import Annotated

import typer

from clonedrive import options
from clonedrive.options import flag, plain
from clonedrive.output import error_console, print_facts, print_json
from plumbing.files import check_output, write_atomically

_EXIT_MISSED = 1


def loadtest(
    server: options.Server = None,
    gateway: Annotated[
        str | None, plain("--gateway", "Go through this gateway, as cars.", metavar="HOST:PORT")
    ] = None,
    clients: Annotated[
        int, flag("--clients", "Requests in flight at the most.", "--concurrency", min=1, max=1024)
    ] = 4,
    rate: Annotated[
        float | None,
        flag("--rate", "Frames a second in all. Without it, flat out.", min=0.1, max=100_000),
    ] = None,
    seconds: Annotated[
        float, flag("--seconds", "How long.", "--duration", min=0.1, max=86_400)
    ] = 5,
    recording: Annotated[
        Path | None, flag("--recording", "Send its frames, not the built-in track's.")
    ] = None,
    max_p99: Annotated[
        float | None, flag("--max-p99", "Exit with 1 past this, or on errors.", min=0, metavar="MS")
    ] = None,
    plot: Annotated[Path | None, plain("--plot", "Draw the latencies in this PNG file.")] = None,
    tls_ca: options.TlsCa = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Measure latency under load."""
    from clonedrive.launcher.discovery import address_of
    from inference_server.load_test.runner import PERCENTILES, run_load
    from inference_server.load_test.targets import GatewayTarget, ServerTarget, load_frames

    if plot:
        check_output(plot, force)
    server = server or address_of("inference")
    target = GatewayTarget(gateway) if gateway else ServerTarget(server, tls_ca)
    outcome = run_load(target, load_frames(recording), clients, seconds, rate)
    if plot:
        from inference_server.load_test.plot import draw_outcome

        write_atomically(plot, draw_outcome(outcome, max_p99))

    result = outcome.as_json()
    if as_json:
        print_json(result)
    else:
        latencies = {name: result[f"{name.replace('.', '')}_ms"] for name in (*PERCENTILES, "max")}
        causes = ", ".join(f"{count} {cause}" for cause, count in outcome.errors.items())
        print_facts(
            {
                "answered": f"{result['answered']:,} in {outcome.seconds:.1f} s",
                "throughput": f"{result['throughput_per_s']:,.0f} frames a second",
                **{name: f"{ms:.2f} ms" for name, ms in latencies.items() if ms is not None},
                "errors": causes or "none",
            }
        )
    if max_p99 is not None and (result["errors"] or not result["p99_ms"] <= max_p99):
        missed = f"{result['errors']} errors" if result["errors"] else f"p99 is over {max_p99:g} ms"
        error_console().print(f"failed: {missed}")
        raise typer.Exit(_EXIT_MISSED)
