"""The inference server's metrics. docs/monitoring.md lists them."""

from prometheus_client import Counter, Gauge, Histogram

from plumbing.metrics import LATENCY_BUCKETS_S


def _name(suffix: str) -> str:
    return f"clonedrive_inference_{suffix}"


FRAMES = Counter(_name("frames"), "Frames that were given steering.")
ERRORS = Counter(_name("errors"), "Frames refused, by cause.", ["cause"])
_STAGES = Histogram(
    _name("stage_seconds"), "Time in each stage of a frame.", ["stage"], buckets=LATENCY_BUCKETS_S
)
DECODE_SECONDS = _STAGES.labels("decode")
QUEUE_SECONDS = _STAGES.labels("queue")
NETWORK_SECONDS = _STAGES.labels("network")
QUEUE = Gauge(_name("queued_frames"), "Frames waiting for the network.")
BATCH = Histogram(_name("batch_frames"), "Frames run together.", buckets=(1, 2, 4, 8, 16, 32, 64))
MODEL = Gauge(_name("model_info"), "The active model, and where it runs.", ["model", "device"])
SWAPS = Counter(_name("swaps"), "Models offered, by outcome.", ["outcome"])
ACTIVATED = SWAPS.labels("activated")
REFUSED = SWAPS.labels("refused")
SHADOW_DISAGREEMENT = Histogram(
    _name("shadow_disagreement_ratio"),
    "How far the shadow model's steering is from the active one's, as a share of full lock.",
    buckets=(0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1),
)
SHADOW_SKIPPED = Counter(_name("shadow_skipped_frames"), "Frames the shadow model did not answer.")
