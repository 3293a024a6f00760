"""A load test as a picture: latency over time, and its tail."""

import numpy as np

from inference_server.load_test.runner import PERCENTILES, Outcome
from plumbing.figures import BLUE, ORANGE, as_png, panels
from plumbing.wording import counted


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
