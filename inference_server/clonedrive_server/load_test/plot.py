"""Plots of load tests: one run's latency over time, or a sweep's against its throughput."""

from collections.abc import Sequence

import numpy as np

from clonedrive_core.plumbing.figures import BLUE, GREY, ORANGE, as_png, panels
from clonedrive_core.plumbing.wording import counted
from clonedrive_server.load_test.runner import PERCENTILES, Outcome
from clonedrive_server.load_test.sweep import Sweep


def draw_outcome(outcome: Outcome, max_p99_ms: float | None = None) -> bytes:
    figure, (timeline, tail) = panels(1, 2, 12, 4)
    figure.suptitle(
        f"{counted(outcome.clients, 'client')}, {counted(outcome.errors.total(), 'error')}"
    )
    timeline.plot(outcome.sent_at_s, outcome.latency_ms, ".", color=BLUE, markersize=2, alpha=0.4)
    timeline.set_xlabel("s")

    one_in = np.logspace(0, 3.3, 200)  # Each further nine gets the same width.
    if len(outcome.latency_ms):
        tail.semilogx(one_in, np.quantile(outcome.latency_ms, 1 - 1 / one_in), color=BLUE)
    tail.set_xticks([100 / (100 - mark) for mark in PERCENTILES.values()], list(PERCENTILES))
    for panel in (timeline, tail):
        if max_p99_ms is not None:
            label = f"limit for p99: {max_p99_ms:g} ms"
            panel.axhline(max_p99_ms, color=ORANGE, linestyle="--", label=label)
            panel.legend(loc="lower right")
        panel.set(ylabel="latency, ms", ylim=(0, None))
    return as_png(figure)


def draw_sweeps(sweeps: Sequence[Sweep], max_p99_ms: float | None = None) -> bytes:
    figure, (panel,) = panels(1, 1, 8, 5)
    for number, sweep in enumerate(sweeps):
        results = [run.as_json() for run in sweep.runs if len(run.outcome.latency_ms)]
        throughput = [run["throughput_per_s"] for run in results]
        name = sweep.name.replace("$", r"\$")
        for mark, style in (("p99", "o-"), ("p50", ".:")):
            latency_ms = [run[f"{mark}_ms"] for run in results]
            label = f"{mark}, {name}"
            panel.plot(throughput, latency_ms, style, color=f"C{number}", label=label)
        for result in results:
            place = result["throughput_per_s"], result["p99_ms"]
            panel.annotate(result["clients"], place, xytext=(-4, 6), textcoords="offset points")
    if max_p99_ms is not None:
        label = f"limit for p99: {max_p99_ms:g} ms"
        panel.axhline(max_p99_ms, color=GREY, linestyle="--", label=label)
    panel.set(xlabel="frames a second", ylabel="latency, ms", yscale="log", xlim=(0, None))
    panel.set_title("Latency against throughput; each number is the clients")
    panel.legend()
    return as_png(figure)
