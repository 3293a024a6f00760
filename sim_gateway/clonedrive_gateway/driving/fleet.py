"""The cars that are connected."""

import itertools
import logging
import math
import threading
import time
from collections.abc import Callable, Iterator

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from clonedrive_core.car.vehicle import METRES_PER_SECOND_PER_MPH
from clonedrive_gateway import metrics
from clonedrive_gateway.driving.drive import Drive, SharedState
from clonedrive_gateway.driving.moment import Moment

MAX_CARS = 256
_LABELLED_CARS = 8  # Of further cars, only the worst by each of these has series of its own.
_HOW_BAD: tuple[Callable[[Moment], float], ...] = (
    lambda now: -now.position.room_m if now.position else -math.inf,
    lambda now: abs(now.target_mph - now.speed_mph),
    lambda now: now.lag_s or 0.0,
)
_PAUSED_AFTER_S = 2.0
_UNTRUSTED = (
    "car %d is on another machine, and has no token. It is steered, but not recorded, and has no"
    " say in a rollback; --trusted-cars changes that"
)
log = logging.getLogger(__name__)


class Fleet(Collector):
    def __init__(self, shared: SharedState) -> None:
        self.shared = shared
        self._drives: dict[int, Drive] = {}
        self._lock = threading.Lock()
        metrics.CARS.set_function(lambda: len(self._drives))
        metrics.CARS_IN_FAIL_SAFE.set_function(
            lambda: sum(bool(drive.trace.fault) for drive in self.drives())
        )
        metrics.CARS_STUCK.set_function(
            lambda: sum(drive.trace.is_stuck for drive in self._driving())
        )
        metrics.CARS_WEAVING.set_function(
            lambda: sum(drive.road.is_weaving for drive in self._driving())
        )
        metrics.SAFETY_DRIVER.set_function(lambda: shared.switches.safety_driver)

    def drives(self) -> list[Drive]:
        return [drive for _, drive in sorted(self._drives.copy().items())]

    def join(self, is_trusted: bool) -> Drive | None:
        """Add a car under the lowest free number, so that one that reconnects is the same car."""
        with self._lock:
            if len(self._drives) >= MAX_CARS:
                return None
            number = next(free for free in itertools.count(1) if free not in self._drives)
            drive = Drive(number, is_trusted, self.shared)
            self._drives[number] = drive
        log.info("car %d connected", number, extra={"car": number})
        if not is_trusted:
            log.warning(_UNTRUSTED, number, extra={"car": number})
        return drive

    def leave(self, drive: Drive) -> None:
        drive.close()
        del self._drives[drive.number]
        log.info("car %d left", drive.number, extra={"car": drive.number})

    def collect(self) -> Iterator[GaugeMetricFamily]:
        """Read each car's gauges when they are scraped, so that a frame pays nothing for them."""
        gauges = metrics.car_gauges()
        real = [drive for drive in self.drives() if drive.trace.moments and not drive.trace.is_test]
        shown = {drive for drive in real if drive.number <= _LABELLED_CARS}
        if further := [drive for drive in real if drive not in shown]:
            shown |= {
                max(further, key=lambda drive: how(drive.trace.moments[-1])) for how in _HOW_BAD
            }
        for drive in filter(shown.__contains__, real):
            for gauge, value in zip(gauges, _gauge_values(drive), strict=True):
                gauge.add_metric([str(drive.number)], value)
        yield from gauges

    def _driving(self) -> list[Drive]:
        """Return the cars that are sending frames. A paused simulator is not stuck."""
        since_s = time.perf_counter() - _PAUSED_AFTER_S
        return [drive for drive in self.drives() if drive.trace.heard_s > since_s]


def _gauge_values(drive: Drive) -> tuple[float, ...]:
    now = drive.trace.moments[-1]
    position = drive.road.filter.position
    return (
        now.command.steering,
        now.command.throttle,
        now.speed_mph * METRES_PER_SECOND_PER_MPH,
        drive.lag.estimator.lag_s or math.nan,
        now.target_mph * METRES_PER_SECOND_PER_MPH,
        position.offset_m if position else math.nan,
        position.room_m if position else math.nan,
    )
