"""What a drive leaves lying around for the live page and the metrics, which only ever read it."""

import statistics
import threading
from collections import deque
from typing import NamedTuple

CHART_S = 30.0
_POINT_EVERY_S = 0.2  # A chart has no room for more.
_REMEMBERED_MOMENTS = 10


class Moment(NamedTuple):
    speed_mph: float
    target_mph: float
    steering: float
    throttle: float
    latency_s: float


class Point(NamedTuple):
    """One point of the live page's charts."""

    time_s: float
    speed_mph: float
    target_mph: float
    latency_ms: float
    worst_latency_ms: float


class Trace:
    def __init__(self) -> None:
        self.moments: deque[Moment] = deque(maxlen=_REMEMBERED_MOMENTS)
        self.points: deque[Point] = deque(maxlen=round(CHART_S / _POINT_EVERY_S) + 1)
        self.jpeg = b""
        self.model = ""
        self.fault = ""
        """Its cause, a colon, and the details."""
        self.slowed = ""
        self.map_state = ""
        self.unknown_events: list[str] = []
        self.model_steering: float | None = None
        self.shadow_steering: float | None = None
        self.is_manual = False
        self.is_by_person = False
        self.is_by_safety_driver = False
        self.is_on_trial = False
        self.is_test = False
        self.heard_s = 0.0
        self.frames = 0
        self._watchers: set[threading.Event] = set()

    def add(self, moment: Moment) -> None:
        self.moments.append(moment)
        if not self.points or self.heard_s - self.points[-1].time_s >= _POINT_EVERY_S:
            self.points.append(Point(self.heard_s, *moment[:2], *self.latencies_ms()))
        self.frames += 1
        for watcher in tuple(self._watchers):
            watcher.set()

    def latencies_ms(self) -> tuple[float, float]:
        """The median and the worst of the latest frames."""
        latencies_s = [moment.latency_s for moment in self.moments.copy()]
        return 1000 * statistics.median(latencies_s), 1000 * max(latencies_s)

    def await_frame_after(self, frames: int, timeout_s: float) -> None:
        watcher = threading.Event()
        self._watchers.add(watcher)
        if self.frames == frames:
            watcher.wait(timeout_s)
        self._watchers.discard(watcher)
