"""The gateway's metrics. docs/monitoring.md lists them."""

import itertools
from typing import get_args

from prometheus_client import Counter, Gauge, Histogram
from prometheus_client.core import GaugeMetricFamily

from clonedrive_core.plumbing.metrics import LATENCY_BUCKETS_S
from clonedrive_core.recording.frame_facts import EventKind
from clonedrive_core.recording.incidents.folder import CauseKind

_CAUSES = (
    "bad_telemetry",
    "bad_image",
    "model_failed",
    "internal",
    *(
        f"{end}_{why}"
        for end in ("inference", "controller")
        for why in ("down", "late", "overloaded")
    ),
)


def _name(suffix: str) -> str:
    return f"clonedrive_gateway_{suffix}"


_FRAMES = Counter(_name("frames"), "Telemetry events answered, by kind of reply.", ["reply"])
DRIVEN = _FRAMES.labels("driven")
MANUAL = _FRAMES.labels("manual")
FAIL_SAFE = _FRAMES.labels("fail_safe")
ERRORS = Counter(_name("errors"), "Faults behind fail-safe replies, by cause.", ["cause"])
_STAGES = Histogram(
    _name("stage_seconds"),
    "Time in each stage of a frame, or of its batch.",
    ["stage"],
    buckets=LATENCY_BUCKETS_S,
)
PARSE_SECONDS = _STAGES.labels("parse")
BACK_END_SECONDS = _STAGES.labels("back_ends")
TOTAL_SECONDS = _STAGES.labels("total")
TEST_READINGS = Counter(_name("test_road_readings"), "Road readings that load tests' cars got.")
CARS = Gauge(_name("cars"), "Cars connected.")
CARS_IN_FAIL_SAFE = Gauge(_name("cars_in_fail_safe"), "Cars whose last reply was a fail-safe one.")
CARS_STUCK = Gauge(_name("cars_stuck"), "Cars that have stood for 5 s while meant to move.")
CARS_WEAVING = Gauge(_name("cars_weaving"), "Cars that swing from side to side.")
SAFETY_DRIVER = Gauge(_name("safety_driver_enabled"), "1 while the safety driver is switched on.")
_RECORDER = Counter(_name("recorder_frames"), "Frames given to the recorder.", ["outcome"])
WRITTEN = _RECORDER.labels("written")
DROPPED = _RECORDER.labels("dropped")
FAILED = _RECORDER.labels("failed")
INCIDENTS = Counter(_name("incidents"), "Incidents that were saved.", ["kind", "cause"])
LOST_INCIDENTS = Counter(_name("lost_incidents"), "Incidents that could not be saved.")
_PER_CAR = {
    "steering_ratio": "Last steering, as a share of full lock.",
    "throttle_ratio": "Last throttle; negative brakes.",
    "speed_meters_per_second": "Last reported speed.",
    "lag_seconds": "From a frame to the car's turning; NaN while its echo tells nothing.",
    "target_speed_meters_per_second": "The speed that its loop aims for, after every limit.",
    "offset_meters": "From the middle of the road; right is positive. NaN while it is unknown.",
    "room_meters": "From the nearest wheel to the edge; negative past it. NaN while it is unknown.",
}
for _cause in _CAUSES:
    ERRORS.labels(_cause)
for _labels in itertools.product(get_args(EventKind), get_args(CauseKind)):
    INCIDENTS.labels(*_labels)  # Or Prometheus would miss the first of each.


def car_gauges() -> list[GaugeMetricFamily]:
    return [GaugeMetricFamily(_name(name), text, labels=["car"]) for name, text in _PER_CAR.items()]
