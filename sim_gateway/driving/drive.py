"""One car's drive: each telemetry event in, exactly one reply out."""

import logging
import re
import threading
import time
from dataclasses import dataclass

from plumbing.errors import FrameFault, one_line
from protos.speed_pb2 import ThrottleReply, ThrottleRequest
from protos.steering_pb2 import SteerReply
from recording.vehicle import METRES_PER_SECOND_PER_MPH
from sim_gateway import metrics
from sim_gateway.driving.back_ends import Answers, CarLink
from sim_gateway.driving.car_clock import CarClock
from sim_gateway.driving.fail_safe import FailSafe
from sim_gateway.driving.fault_log import FaultLog
from sim_gateway.driving.lag import Lag
from sim_gateway.driving.model_stats import ModelStats
from sim_gateway.driving.recorder import RecordedFrame, Recorder
from sim_gateway.driving.telemetry import (
    RESEARCH_FIELDS,
    Telemetry,
    is_manual,
    is_of_research_build,
    parse_telemetry,
    speed_in,
    steer_payload,
)
from sim_gateway.driving.trace import Moment, Trace
from sim_gateway.driving.wheel import Wheel

Reply = tuple[str, dict[str, str]]

_UNKNOWN_EVENTS_KEPT = 4  # Enough to tell which fork it is.
_DEPARTURES = re.compile(r'"departures": ?(\d{1,9})')  # Quicker than reading the whole map.
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SharedState:
    """What all of a gateway's cars share."""

    recorder: Recorder
    takeovers: ModelStats
    compensates_lag: bool = True


class Drive:
    def __init__(self, number: int, link: CarLink, shared: SharedState) -> None:
        self.number = number
        self.trace = Trace()
        self.wheel = Wheel()
        self.lag = Lag(number, shared.compensates_lag)
        self._link = link
        self._shared = shared
        self._clock = CarClock()
        self._faults = FaultLog(number)
        self._steering = 0.0
        self._throttle = 0.0
        self._departures: int | None = None
        self._more_fields: dict[str, str] = {}
        self._fail_safe: FailSafe | None = None
        self._answering = threading.Lock()

    def answer(self, payload: object) -> Reply:
        """Never raises: an event left unanswered would leave the car driving blind."""
        with self._answering:
            heard_s = time.perf_counter()
            self.trace.heard_s = heard_s
            if is_manual(payload):
                return self._stand_back()
            if is_of_research_build(payload):
                self._more_fields = RESEARCH_FIELDS
            try:
                telemetry = parse_telemetry(payload)
                metrics.PARSE_SECONDS.observe(time.perf_counter() - heard_s)
                self._clock.update(heard_s, telemetry.time_s)
                self.lag.estimator.update(self._clock.now_s, telemetry.wheel)
                answers = self._ask_back_ends(telemetry)
            except Exception as error:
                self._clock.update(heard_s, None)
                fault = error if isinstance(error, FrameFault) else None
                answers = Answers(None, None, [fault or FrameFault("internal", repr(error))])
            by_person = self.wheel.persons_steering(time.perf_counter())
            if answers.steer and answers.speed:
                self._drive_on(telemetry, answers.steer, answers.speed, by_person)
                self._take_note(telemetry.speed_mph, answers.speed.target_mph)
            else:
                speed_mph = speed_in(payload)
                self._play_safe(answers, speed_mph, by_person)
                self._take_note(speed_mph or 0.0, target_mph=0.0)
            return "steer", steer_payload(self._steering, self._throttle) | self._more_fields

    def note_unknown_event(self, name: object) -> None:
        known = self.trace.unknown_events
        shown = one_line(name, limit=40)
        if shown not in known and len(known) < _UNKNOWN_EVENTS_KEPT:
            known.append(shown)
            log.warning(
                "car %d sends the event %r, which Udacity's simulator does not; use its Version 2",
                self.number,
                shown,
            )

    def close(self) -> None:
        with self._answering:
            self._link.close()

    def _stand_back(self) -> Reply:
        """A key is held in the simulator itself, which then sends no frames."""
        self.trace.is_manual = True
        self.trace.fault = ""
        self._fail_safe = None
        self.lag.reset()
        metrics.MANUAL.inc()
        return "manual", {}

    def _ask_back_ends(self, telemetry: Telemetry) -> Answers:
        motion = ThrottleRequest(
            speed_mph=telemetry.speed_mph,
            time_s=self._clock.now_s,
            overridden_throttle=self._throttle if self._fail_safe else None,
            steering=self._steering,
            after_manual=self.trace.is_manual,
            speed_limit_mph=self.lag.speed_limit_mph,
            lag_s=self.lag.estimator.lag_s,
        )
        asked_s = time.perf_counter()
        answers = self._link.ask(telemetry.jpeg, motion)
        metrics.BACK_END_SECONDS.observe(time.perf_counter() - asked_s)
        trace = self.trace
        trace.map_state = telemetry.map_state
        if not any(fault.cause == "bad_image" for fault in answers.faults):
            trace.jpeg = telemetry.jpeg  # Even with no model, as a person may steer by it.
        trace.model_steering = None
        trace.shadow_steering = None
        if steer := answers.steer:
            trace.model = steer.model
            trace.model_steering = steer.steering
            if steer.HasField("shadow_steering"):
                trace.shadow_steering = steer.shadow_steering
        return answers

    def _new_departures(self, map_state: str) -> int:
        """Only the built-in car counts them."""
        counted = _DEPARTURES.search(map_state)
        before = self._departures
        self._departures = int(counted[1]) if counted else None
        if before is None or self._departures is None:
            return 0
        return max(self._departures - before, 0)

    def _drive_on(
        self, seen: Telemetry, steer: SteerReply, speed: ThrottleReply, by_person: float | None
    ) -> None:
        clock = self._clock
        trace = self.trace
        shared = self._shared
        by_model = self.lag.steering(steer.steering, clock.now_s, seen.speed_mph)
        self._steering = self.wheel.update(by_model, by_person, clock.now_s)
        self._throttle = speed.throttle
        self._fail_safe = None

        departures = self._new_departures(seen.map_state)
        if by_person is None:
            metres = seen.speed_mph * METRES_PER_SECOND_PER_MPH * clock.step_s
            shared.takeovers.count(steer.model, metres, departures=departures)
        elif not trace.is_by_person:
            shared.takeovers.count(steer.model, takeovers=1)
        trace.is_by_person = by_person is not None
        trace.fault = ""
        trace.slowed = self.lag.why_slowed() if speed.is_limited else ""
        metrics.DRIVEN.inc()
        self._faults.all_clear()
        if shared.recorder.folder:
            shared.recorder.add(self._recorded_frame(seen))

    def _recorded_frame(self, seen: Telemetry) -> RecordedFrame:
        return RecordedFrame(
            car=self.number,
            timestamp=self._clock.timestamp(),
            jpeg=seen.jpeg,
            steering=self._steering,
            throttle=self._throttle,
            speed_mph=seen.speed_mph,
            by_person=self.trace.is_by_person,
        )

    def _play_safe(
        self, answers: Answers, speed_mph: float | None, by_person: float | None
    ) -> None:
        now_s = self._clock.now_s
        by_model = answers.steer.steering if answers.steer else None
        self._departures = None  # What happens in fail-safe is no model's fault.
        safe = self._fail_safe or FailSafe(now_s, self._steering)
        self._fail_safe = safe
        self._steering = safe.steering(now_s, by_model if by_person is None else by_person)
        self._throttle = safe.throttle(now_s, speed_mph)
        self.trace.fault = self._faults.report(answers.faults, self.trace.heard_s)
        metrics.FAIL_SAFE.inc()

    def _take_note(self, speed_mph: float, target_mph: float) -> None:
        self.lag.estimator.sent(self._clock.now_s, self._steering)
        self.trace.is_manual = False
        latency_s = time.perf_counter() - self.trace.heard_s
        metrics.TOTAL_SECONDS.observe(latency_s)
        self.trace.add(Moment(speed_mph, target_mph, self._steering, self._throttle, latency_s))
