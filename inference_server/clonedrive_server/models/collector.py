"""The store and its models as metrics, for the dashboard and the alerts."""

from collections.abc import Iterator
from datetime import datetime

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from clonedrive_server.models.manager import ModelManager


class ModelCollector(Collector):
    def __init__(self, manager: ModelManager) -> None:
        self._manager = manager

    def collect(self) -> Iterator[GaugeMetricFamily]:
        state = self._manager.ledger.state
        active = self._manager.roles.active
        info = GaugeMetricFamily(
            "clonedrive_inference_model_info",
            "The active model, and where it runs.",
            labels=["model", "device"],
        )
        info.add_metric([active.version.name, active.model.device], 1)
        yield info

        yield GaugeMetricFamily(
            "clonedrive_inference_store_failing",
            "1 while the store cannot save changes.",
            value=bool(self._manager.ledger.fault),
        )

        changes = GaugeMetricFamily(
            "clonedrive_inference_last_change_timestamp_seconds",
            "When the history last had this outcome from this source.",
            labels=["outcome", "source", "model"],
        )
        latest = {(change.outcome, change.source): change for change in state.changes.entries}
        for kind, change in latest.items():
            changes.add_metric(
                [*kind, change.model], datetime.fromisoformat(change.time).timestamp()
            )
        yield changes

        rollouts = GaugeMetricFamily(
            "clonedrive_inference_rollout_info",
            "1 for each model that is on probation, or in a guarded rollout.",
            labels=["model", "step"],
        )
        for rollout in filter(None, (state.probation, state.guarded)):
            rollouts.add_metric([rollout.version.name, rollout.step], 1)
        yield rollouts
