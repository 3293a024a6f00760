"""What one car's driving is put down to: each model's report, and the events."""

import logging
import math
import time
from collections import deque
from dataclasses import dataclass

from clonedrive_core.car.vehicle import STANDING_BELOW_MPH
from clonedrive_core.recording.frame_facts import Authority, EventKind
from clonedrive_core.recording.incidents.folder import Event
from clonedrive_gateway.driving.fail_safe import HOLD_S
from clonedrive_gateway.driving.model_stats import ModelStats, Tally
from clonedrive_gateway.driving.moment import Moment
from clonedrive_protos.steering_pb2 import DrivingReport

_EVENTS_KEPT = 20
_REPORT_EVERY_S = 0.25  # Or at once, after an event.
_REPORTS_KEPT = 8  # While the server is down.
_SAME_TAKEOVER_WITHIN_S = 2.0  # Several taps of a key are one correction.
_BLAMED_FOR_S = 1.0  # After letting go. The car is still where that driver sent it.
_SAME_TROUBLE_WITHIN_S = 1.0
_INHERITED_FOR_S = 2.5  # After a swap, trouble that had begun is still the earlier model's.
log = logging.getLogger(__name__)


@dataclass
class _Stint:
    """One model's unbroken time with this car."""

    model: str
    sha256: str
    began_s: float
    tally: Tally
    last_steering: float | None = None
    last_change: float = 0.0


class Logbook:
    def __init__(self, car: int, stats: ModelStats) -> None:
        self._car = car
        self._stats = stats
        self.events: deque[Event] = deque(maxlen=_EVENTS_KEPT)
        self.event_count = 0
        self._was_stuck = False
        self._failing_s: float | None = None
        """How long this spell of faults has lasted. Minus infinity once it needs no event."""
        self._last_s = 0.0
        self._metres = 0.0
        self._speed_mph = 0.0
        self._stint = _Stint("", "", 0.0, Tally())
        self._troubled = self._stint
        """The stint in which the latest trouble began."""
        self._trouble_s = -math.inf
        self._steered_s: dict[Authority, float] = {"person": -math.inf, "fail_safe": -math.inf}
        self._reported_s = -math.inf
        self._reports: deque[DrivingReport] = deque(maxlen=_REPORTS_KEPT)

    def take_report(self) -> DrivingReport | None:
        return self._reports.popleft() if self._reports else None

    def add(self, moment: Moment) -> list[Event]:
        """Count one frame. Return its events."""
        now_s = moment.now_s
        command = moment.command
        if (moment.model, moment.sha256) != (self._stint.model, self._stint.sha256):
            self._close(self._stint)
            self._stint = _Stint(moment.model, moment.sha256, now_s, Tally())
        self._metres += moment.metres
        self._speed_mph = moment.speed_mph
        is_stopping = command.authority == "model" and bool(moment.faults)
        authority = "fail_safe" if is_stopping else command.authority
        is_takeover = authority == "person" and not self._has_steered(
            "person", now_s, _SAME_TAKEOVER_WITHIN_S
        )
        self._steered_s[authority] = now_s

        events = self._spells(moment)
        is_eventful = is_takeover or command.needs_help or moment.has_left_the_road
        if is_eventful:
            events += self._count_trouble(moment, is_takeover)
        if authority != "fail_safe":
            self._count_distance(moment)
        if not 0 <= now_s - self._reported_s < _REPORT_EVERY_S:
            self._reported_s = now_s
            self._close(self._stint)
        return events

    def close(self) -> None:
        self._close(self._stint)

    def _count_distance(self, moment: Moment) -> None:
        stint = self._stint
        tally = stint.tally
        tally.metres += moment.metres
        if moment.position:
            tally.monitored_metres += moment.metres
        if moment.command.authority != "model":
            tally.assisted_metres += moment.metres
        steering = moment.model_steering
        if steering is None or not (moment.metres and moment.position):
            return
        tally.frames += 1
        if stint.last_steering is not None and (change := steering - stint.last_steering):
            if change * stint.last_change < 0:
                tally.jitter += min(abs(change), abs(stint.last_change))
            stint.last_change = change
        stint.last_steering = steering

    def _count_trouble(self, moment: Moment, is_takeover: bool) -> list[Event]:
        """Put each spell of trouble down to the model that steered as it began, once."""
        now_s = moment.now_s
        command = moment.command
        blamed = self._blamed(now_s)
        is_the_same = 0 <= now_s - self._trouble_s < _SAME_TROUBLE_WITHIN_S
        is_outgrown = (
            self._troubled is not self._stint and now_s - self._stint.began_s > _INHERITED_FOR_S
        )
        is_new = not is_the_same or is_outgrown
        if is_new:
            self._troubled = self._stint
        self._trouble_s = now_s

        stint = self._troubled
        is_intervention = command.is_close_call and command.authority == "safety_driver"
        stint.tally.close_calls += is_new and (blamed == "model" or is_takeover)
        stint.tally.takeovers += is_takeover
        stint.tally.interventions += is_intervention
        stint.tally.departures += moment.has_left_the_road and blamed == "model"
        events = []
        if moment.has_left_the_road:
            events.append(self._note_event("departure", blamed, stint.model))
        if is_intervention:
            events.append(self._note_event("intervention", "model", stint.model))
        if is_new or is_takeover or events:
            self._close(stint)
        return events

    def _close(self, stint: _Stint) -> None:
        """Pass on a stint's driving so far."""
        tally = stint.tally
        stint.tally = Tally()
        if stint.model and tally != Tally():
            self._stats.add(stint.model, tally)
            report = DrivingReport(
                model_sha256=stint.sha256, speed_mph=self._speed_mph, **vars(tally)
            )
            self._reports.append(report)

    def _blamed(self, now_s: float) -> Authority:
        """A car that the safety driver could not save was still brought there by its model."""
        others: tuple[Authority, ...] = ("person", "fail_safe")
        return next(
            (other for other in others if self._has_steered(other, now_s, _BLAMED_FOR_S)), "model"
        )

    def _has_steered(self, authority: Authority, now_s: float, within_s: float) -> bool:
        return 0 <= now_s - self._steered_s[authority] < within_s

    def _spells(self, moment: Moment) -> list[Event]:
        """Return an event as the car becomes stuck, or as faults have lasted for a moving car."""
        events = []
        if moment.is_stuck and not self._was_stuck:
            events.append(self._note_event("stuck", self._blamed(moment.now_s), moment.model))
        self._was_stuck = moment.is_stuck
        if moment.faults and self._failing_s is None:
            self._failing_s = 0.0 if moment.speed_mph > STANDING_BELOW_MPH else -math.inf
        elif moment.faults and self._failing_s is not None:
            self._failing_s += moment.now_s - self._last_s
        elif not self._has_steered("fail_safe", moment.now_s, _SAME_TROUBLE_WITHIN_S):
            self._failing_s = None
        if self._failing_s is not None and self._failing_s >= HOLD_S:
            self._failing_s = -math.inf
            events.append(self._note_event("fail_safe", "fail_safe", moment.model))
        self._last_s = moment.now_s
        return events

    def _note_event(self, kind: EventKind, blamed: Authority, model: str) -> Event:
        self.events.append(Event(kind, blamed, model, self._metres, time.time()))
        self.event_count += 1
        who = model if blamed == "model" else blamed.replace("_", "-")
        level = logging.INFO if kind == "intervention" else logging.WARNING
        fields = {"car": self._car, "model": model}
        words = kind.replace("_", "-")
        log.log(
            level, "car %d: %s after %.0f m (%s)", self._car, words, self._metres, who, extra=fields
        )
        return self.events[-1]
