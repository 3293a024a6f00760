"""The inference server's metrics. docs/monitoring.md lists them."""

import threading

from cachetools import LRUCache
from prometheus_client import Counter, Gauge, Histogram

from clonedrive_core.plumbing.metrics import LATENCY_BUCKETS_S


def _name(suffix: str) -> str:
    return f"clonedrive_inference_{suffix}"


FRAMES = Counter(_name("frames"), "Frames that were given steering.")
ERRORS = Counter(_name("errors"), "Frames refused, by cause.", ["cause"])
_STAGES = Histogram(
    _name("stage_seconds"), "Time in each stage of a batch.", ["stage"], buckets=LATENCY_BUCKETS_S
)
DECODE_SECONDS = _STAGES.labels("decode")
QUEUE_SECONDS = _STAGES.labels("queue")
NETWORK_SECONDS = _STAGES.labels("network")
QUEUE = Gauge(_name("queued_frames"), "Frames waiting for the network.")
BATCH = Histogram(_name("batch_frames"), "Frames run together.", buckets=(1, 2, 4, 8, 16, 32, 64))
GPU_FAILED = Gauge(_name("gpu_failed"), "1 once the GPU has failed, and the CPU has taken over.")
SWAPS = Counter(_name("swaps"), "Models offered, by outcome.", ["outcome"])
ACTIVATED = SWAPS.labels("activated")
SHADOW_DISAGREEMENT = Histogram(
    _name("shadow_disagreement_ratio"),
    "How far the shadow model's steering is from the active one's, as a share of full lock.",
    buckets=(0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1),
)
SHADOW_SKIPPED = Counter(_name("shadow_skipped_frames"), "Frames the shadow model did not answer.")


READY = Gauge(_name("ready"), "0 while the active model fails, with no good one to go back to.")
ROAD_READINGS = Counter(
    _name("road_readings"), "The road monitor's frames, by outcome.", ["outcome"]
)
ROAD_SECONDS = Histogram(
    _name("road_monitor_seconds"), "The road monitor's time for a frame.", buckets=LATENCY_BUCKETS_S
)

_MODELS_LABELLED = 16  # The series of the one unused for longest are removed.
_MODEL_SECONDS = Histogram(
    _name("model_seconds"), "The network's time, by model.", ["model"], buckets=LATENCY_BUCKETS_S
)
_MODEL_ERRORS = Counter(_name("model_errors"), "Frames refused, by model.", ["model", "cause"])
_MODEL_CAUSES = ("model_failed", "late", "overloaded")


class ModelSeries:
    def __init__(self, model: str) -> None:
        self.seconds = _MODEL_SECONDS.labels(model)
        self.errors = {cause: _MODEL_ERRORS.labels(model, cause) for cause in _MODEL_CAUSES}


class _SeriesCache(LRUCache[str, ModelSeries]):
    def popitem(self) -> tuple[str, ModelSeries]:
        model, series = super().popitem()
        _MODEL_SECONDS.remove(model)
        for cause in _MODEL_CAUSES:
            _MODEL_ERRORS.remove(model, cause)
        return model, series

    def __missing__(self, model: str) -> ModelSeries:
        self[model] = ModelSeries(model)
        return self[model]


_series = _SeriesCache(_MODELS_LABELLED)
_series_lock = threading.Lock()


for _outcome in ("refused", "rolled_back"):
    SWAPS.labels(_outcome)
for _cause in ("bad_image", *_MODEL_CAUSES):
    ERRORS.labels(_cause)


def count_batch(model: str, frames: int, decode_s: float, network_s: float) -> None:
    BATCH.observe(frames)
    DECODE_SECONDS.observe(decode_s)
    NETWORK_SECONDS.observe(network_s)
    _series_of(model).seconds.observe(network_s)


def count_refusal(cause: str, model: str | None) -> None:
    ERRORS.labels(cause).inc()
    if model and cause in _MODEL_CAUSES:
        _series_of(model).errors[cause].inc()


def _series_of(model: str) -> ModelSeries:
    with _series_lock:
        return _series[model]
