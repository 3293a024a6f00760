"""Each model's driving as metrics. The inference server keeps the lasting record."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass

from cachetools import LRUCache
from prometheus_client.core import CounterMetricFamily
from prometheus_client.registry import Collector

_MODELS_KEPT = 64  # Each is a series of the metrics.
_COUNTERS = {
    "model_distance_meters": "How far each model has steered.",
    "takeovers": "Times that a person took the wheel from each model.",
    "departures": "Times that each model left the road.",
    "interventions": "Times that the safety driver took over from each model.",
}


@dataclass
class Tally:
    """Some driving by one model. `DrivingReport`, in steering.proto, explains the fields."""

    metres: float = 0.0
    assisted_metres: float = 0.0
    monitored_metres: float = 0.0
    departures: int = 0
    close_calls: int = 0
    interventions: int = 0
    takeovers: int = 0
    frames: int = 0
    jitter: float = 0.0


class ModelStats(Collector):
    def __init__(self) -> None:
        self._totals: LRUCache[str, list[float]] = LRUCache(_MODELS_KEPT)
        """By name, in the order of `_COUNTERS`."""
        self._lock = threading.Lock()

    def add(self, model: str, tally: Tally) -> None:
        steered_m = tally.metres - tally.assisted_metres
        more = (steered_m, tally.takeovers, tally.departures, tally.interventions)
        with self._lock:
            before = self._totals.get(model, [0.0] * len(more))
            self._totals[model] = [old + new for old, new in zip(before, more, strict=True)]

    def collect(self) -> Iterator[CounterMetricFamily]:
        with self._lock:
            totals = dict(self._totals)
        for at, (name, meaning) in enumerate(_COUNTERS.items()):
            family = CounterMetricFamily(f"clonedrive_gateway_{name}", meaning, labels=["model"])
            for model, values in totals.items():
                family.add_metric([model], values[at])
            yield family
