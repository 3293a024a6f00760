"""The swap history as a metric, for the dashboard's marks and the alerts."""

from collections.abc import Iterator
from contextlib import suppress

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from clonedrive_core.plumbing.errors import UserError
from clonedrive_server.models.history import timestamp_s
from clonedrive_server.models.store import ModelStore


class HistoryCollector(Collector):
    """The time of the latest change of each kind. It is read from the store, so it outlives us."""

    def __init__(self, store: ModelStore) -> None:
        self._store = store

    def collect(self) -> Iterator[GaugeMetricFamily]:
        family = GaugeMetricFamily(
            "clonedrive_inference_last_change_timestamp_seconds",
            "When the history last had this outcome from this source.",
            labels=["outcome", "source", "model"],
        )
        with suppress(UserError, OSError):
            latest = {
                (change["outcome"], change["source"]): change
                for change in self._store.state().changes
            }
            for kind, change in latest.items():
                family.add_metric([*kind, change["model"]], timestamp_s(change))
        yield family
