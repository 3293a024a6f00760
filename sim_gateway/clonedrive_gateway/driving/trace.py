"""What a drive leaves lying around for the live page and the metrics, which only ever read it."""

import statistics
import threading
from collections import deque
from typing import NamedTuple

from clonedrive_core.plumbing.errors import one_line
from clonedrive_gateway.driving.moment import Moment
from clonedrive_gateway.driving.telemetry import Telemetry

CHART_S = 30.0
_POINT_EVERY_S = 0.2  # A chart has no room for more.
_REMEMBERED_MOMENTS = 10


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
        """The last good image. A person may steer by it, even with no model."""
        self.map_state = ""
        self.unknown_events: list[str] = []
        self.is_manual = False
        self.is_test = False
        self.is_research_build = False
        self.heard_s = 0.0
        self.frames = 0
        self._watchers: set[threading.Event] = set()

    @property
    def latest(self) -> Moment | None:
        return self.moments[-1] if self.moments else None

    @property
    def speed_mph(self) -> float:
        return self.moments[-1].speed_mph if self.moments else 0.0

    @property
    def fault(self) -> str:
        """The latest frame's fault: its cause, a colon, and the details."""
        latest = self.latest
        if self.is_manual or not (latest and latest.faults):
            return ""
        return f"{latest.faults[-1].cause}: {one_line(latest.faults[-1])}"

    @property
    def is_stuck(self) -> bool:
        return bool(self.moments) and self.moments[-1].is_stuck and not self.is_manual

    def note_manual(self, heard_s: float) -> None:
        self.heard_s = heard_s
        self.is_manual = True

    def add(self, event: Telemetry, moment: Moment) -> None:
        self.heard_s = event.heard_s
        self.is_manual = False
        self.is_research_build = self.is_research_build or event.is_of_research_build
        if not event.fault:
            self.is_test = event.is_test
            self.map_state = event.map_state
        self.jpeg = moment.jpeg or self.jpeg
        self.moments.append(moment)
        if not self.points or self.heard_s - self.points[-1].time_s >= _POINT_EVERY_S:
            speeds_mph = moment.speed_mph, moment.target_mph
            self.points.append(Point(self.heard_s, *speeds_mph, *self.latencies_ms()))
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
