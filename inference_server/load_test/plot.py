"""A load test as a picture: latency over time, and its tail."""

import numpy as np

from inference_server.load_test.runner import PERCENTILES, Outcome
from plumbing.figures import BLUE, as_png, panels


def draw_outcome(outcome: Outcome) -> bytes:
    figure, (timeline, tail) = panels(1, 2, 12, 4)
    figure.suptitle(f"{outcome.clients} client(s), {outcome.errors.total()} error(s)")
    timeline.plot(outcome.sent_at_s, outcome.latency_ms, ".", color=BLUE, markersize=2, alpha=0.4)
    timeline.set(xlabel="s", ylabel="latency, ms", ylim=(0, None))

    one_in = np.logspace(0, 3.3, 200)  # Each further nine gets the same width.
    if len(outcome.latency_ms):
        tail.semilogx(one_in, np.quantile(outcome.latency_ms, 1 - 1 / one_in), color=BLUE)
    tail.set_xticks([100 / (100 - mark) for mark in PERCENTILES.values()], list(PERCENTILES))
    tail.set(ylabel="latency, ms", ylim=(0, None))
    return as_png(figure)
