"""How far each model has driven, and how often a person took the wheel from it."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass

from cachetools import LRUCache
from prometheus_client.core import CounterMetricFamily
from prometheus_client.registry import Collector

_MODELS_KEPT = 64  # Each is a series of the metrics.


@dataclass
class DrivingStats:
    metres: float = 0.0
    """Only those that the model steered."""
    takeovers: int = 0
    departures: int = 0
    """Of the built-in car. The simulator does not say when its car leaves the road."""


class ModelStats(Collector):
    def __init__(self) -> None:
        self._stats: LRUCache[str, DrivingStats] = LRUCache(_MODELS_KEPT)
        self._lock = threading.Lock()

    def count(
        self, model: str, metres: float = 0.0, takeovers: int = 0, departures: int = 0
    ) -> None:
        with self._lock:
            stats = self._stats.setdefault(model, DrivingStats())
            stats.metres += metres
            stats.takeovers += takeovers
            stats.departures += departures

    def by_model(self) -> dict[str, DrivingStats]:
        with self._lock:
            return dict(self._stats)

    def collect(self) -> Iterator[CounterMetricFamily]:
        distance, takeovers = (
            CounterMetricFamily(f"clonedrive_gateway_{name}", meaning, labels=["model"])
            for name, meaning in (
                ("model_distance_meters", "How far each model has steered."),
                ("takeovers", "Times that a person took the wheel from each model."),
            )
        )
        for model, stats in self.by_model().items():
            distance.add_metric([model], stats.metres)
            takeovers.add_metric([model], stats.takeovers)
        yield from (distance, takeovers)
