"""The gateway's metrics. docs/monitoring.md lists them."""

import contextlib

from prometheus_client import Counter, Gauge, Histogram

from plumbing.metrics import LATENCY_BUCKETS_S
from recording.vehicle import METRES_PER_SECOND_PER_MPH

_LABELLED_CARS = 8  # Further cars are counted, but get no series of their own.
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
DRIVEN, MANUAL, FAIL_SAFE = (_FRAMES.labels(reply) for reply in ("driven", "manual", "fail_safe"))
ERRORS = Counter(_name("errors"), "Faults behind fail-safe replies, by cause.", ["cause"])
_STAGES = Histogram(
    _name("stage_seconds"), "Time in each stage of a frame.", ["stage"], buckets=LATENCY_BUCKETS_S
)
PARSE_SECONDS, BACK_END_SECONDS, TOTAL_SECONDS = (
    _STAGES.labels(stage) for stage in ("parse", "back_ends", "total")
)
CARS = Gauge(_name("cars"), "Cars connected.")
CARS_IN_FAIL_SAFE = Gauge(_name("cars_in_fail_safe"), "Cars whose last reply was a fail-safe one.")
_RECORDER = Counter(_name("recorder_frames"), "Frames given to the recorder.", ["outcome"])
WRITTEN, DROPPED, FAILED = (_RECORDER.labels(how) for how in ("written", "dropped", "failed"))
_PER_CAR = (
    Gauge(_name("steering_ratio"), "Last steering, as a share of full lock.", ["car"]),
    Gauge(_name("throttle_ratio"), "Last throttle; negative brakes.", ["car"]),
    Gauge(_name("speed_meters_per_second"), "Last reported speed.", ["car"]),
)

for _cause in _CAUSES:
    ERRORS.labels(_cause)


class CarGauges:
    def __init__(self, number: int) -> None:
        self._label = str(number)
        is_labelled = number <= _LABELLED_CARS
        self._gauges = [gauge.labels(self._label) for gauge in _PER_CAR if is_labelled]

    def show(self, steering: float, throttle: float, speed_mph: float) -> None:
        values = (steering, throttle, speed_mph * METRES_PER_SECOND_PER_MPH)
        for gauge, value in zip(self._gauges, values, strict=False):
            gauge.set(value)

    def remove(self) -> None:
        for gauge in _PER_CAR:
            with contextlib.suppress(KeyError):
                gauge.remove(self._label)
