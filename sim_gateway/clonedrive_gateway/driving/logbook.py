"""What one car's driving is put down to: each model's record, a rollout's report, the events."""

import logging
import math
import time
from collections import deque
from typing import Literal, NamedTuple

from clonedrive_core.recording.vehicle import METRES_PER_SECOND_PER_MPH
from clonedrive_gateway.driving.authority import Authority
from clonedrive_gateway.driving.model_stats import ModelStats
from clonedrive_protos.steering_pb2 import DrivingReport

_EVENTS_KEPT = 20
_SAME_TAKEOVER_WITHIN_S = 2.0  # Several taps of a key are one correction.
_BLAMED_FOR_S = 1.0  # After letting go. The car is still where that driver sent it.
log = logging.getLogger(__name__)


class Event(NamedTuple):
    number: int
    kind: Literal["departure", "intervention"]
    blamed: Authority
    model: str
    metres: float
    """Since the car connected."""
    time_s: float
    """Since 1970."""


class DrivenFrame(NamedTuple):
    """One frame's driving."""

    driver: Authority
    now_s: float
    step_s: float
    speed_mph: float
    departures: int
    is_close_call: bool
    """The safety driver took over, or would have if it were on."""
    is_monitored: bool


class Logbook:
    def __init__(self, car: int, stats: ModelStats) -> None:
        self._car = car
        self._stats = stats
        self.events: deque[Event] = deque(maxlen=_EVENTS_KEPT)
        self._model = ""
        self._metres = 0.0
        self._report = DrivingReport()
        self._steered_s: dict[Authority, float] = {"person": -math.inf, "fail_safe": -math.inf}

    def note_model(self, name: str, sha256: str) -> None:
        """Say which model answers this car now."""
        self._model = name
        if sha256 != self._report.model_sha256:
            self._report = DrivingReport(model_sha256=sha256, speed_mph=self._report.speed_mph)

    def take_report(self) -> DrivingReport:
        """Return the driving since the last call."""
        report = self._report
        self._report = DrivingReport(model_sha256=report.model_sha256, speed_mph=report.speed_mph)
        return report

    def add(self, step: DrivenFrame) -> None:
        metres = step.speed_mph * METRES_PER_SECOND_PER_MPH * step.step_s
        self._metres += metres
        self._report.speed_mph = step.speed_mph
        is_takeover = step.driver == "person" and not self._has_steered(
            "person", step.now_s, _SAME_TAKEOVER_WITHIN_S
        )
        is_intervention = step.is_close_call and step.driver == "safety_driver"
        self._steered_s[step.driver] = step.now_s
        blamed = self._blamed(step.now_s)
        departures = step.departures if blamed == "model" else 0
        if step.departures:
            self._note_event("departure", blamed)
        if is_intervention:
            self._note_event("intervention", "model")
        if step.driver == "fail_safe" or not self._model:
            return

        report = self._report
        self._stats.count(
            self._model,
            metres=metres if step.driver == "model" else 0.0,
            takeovers=is_takeover,
            departures=departures,
            interventions=is_intervention,
            sha256=report.model_sha256,
        )
        report.metres += metres
        report.assisted_metres += 0.0 if step.driver == "model" else metres
        report.monitored_metres += metres if step.is_monitored else 0.0
        report.departures += departures
        report.close_calls += step.is_close_call or is_takeover

    def _blamed(self, now_s: float) -> Authority:
        """A car that the safety driver could not save was still brought there by its model."""
        others: tuple[Authority, ...] = ("person", "fail_safe")
        return next(
            (other for other in others if self._has_steered(other, now_s, _BLAMED_FOR_S)), "model"
        )

    def _has_steered(self, driver: Authority, now_s: float, within_s: float) -> bool:
        return 0 <= now_s - self._steered_s[driver] < within_s

    def _note_event(self, kind: Literal["departure", "intervention"], blamed: Authority) -> None:
        number = self.events[-1].number + 1 if self.events else 1
        self.events.append(Event(number, kind, blamed, self._model, self._metres, time.time()))
        who = self._model if blamed == "model" else blamed.replace("_", "-")
        log.info("car %d: %s after %.0f m (%s)", self._car, kind, self._metres, who)
