"""Each model's driving record: its distance, departures, interventions and takeovers."""

import threading
from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass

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
class DrivingStats:
    """The fields are in the order of `_COUNTERS`."""

    metres: float = 0.0
    """Only those that the model steered."""
    takeovers: int = 0
    departures: int = 0
    interventions: int = 0


class ModelStats(Collector):
    """A record belongs to a file's hash, as names get reused. The metrics add them up by name."""

    def __init__(self) -> None:
        self._stats: LRUCache[tuple[str, str], DrivingStats] = LRUCache(_MODELS_KEPT)
        self._lock = threading.Lock()

    def count(
        self,
        model: str,
        metres: float = 0.0,
        takeovers: int = 0,
        departures: int = 0,
        interventions: int = 0,
        sha256: str = "",
    ) -> None:
        with self._lock:
            stats = self._stats.setdefault((model, sha256), DrivingStats())
            stats.metres += metres
            stats.takeovers += takeovers
            stats.departures += departures
            stats.interventions += interventions

    def by_model(self, hashes: dict[str, str] | None = None) -> dict[str, DrivingStats]:
        """Return each name's record. A name in `hashes` gets that of the file with this hash."""
        with self._lock:
            kept = dict(self._stats)
        parts: dict[str, list[DrivingStats]] = {}
        for (model, sha256), stats in kept.items():
            names = [model]
            if hashes and sha256:
                names = [name for name in hashes if hashes[name] == sha256]
            for name in names:
                parts.setdefault(name, []).append(stats)
        return {name: _total(records) for name, records in parts.items()}

    def collect(self) -> Iterator[CounterMetricFamily]:
        families = [
            CounterMetricFamily(f"clonedrive_gateway_{name}", meaning, labels=["model"])
            for name, meaning in _COUNTERS.items()
        ]
        for model, stats in self.by_model().items():
            for family, value in zip(families, astuple(stats), strict=True):
                family.add_metric([model], value)
        yield from families


def _total(records: Iterable[DrivingStats]) -> DrivingStats:
    return DrivingStats(*map(sum, zip(*map(astuple, records), strict=True)))
