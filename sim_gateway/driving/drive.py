"""One car's drive: each telemetry event in, exactly one reply out."""

import logging
import re
import threading
import time
from dataclasses import dataclass

from plumbing.errors import FrameFault, one_line
from protos.speed_pb2 import ThrottleRequest
from protos.steering_pb2 import SteerReply
from recording.vehicle import METRES_PER_SECOND_PER_MPH
from sim_gateway import metrics
from sim_gateway.driving.authority import Driver, choose_driver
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
        self._driver: Driver = "model"
        self._was_manual = False
        self._steering = 0.0
        self._throttle = 0.0
        self._departures: int | None = None
        self._more_fields: dict[str, str] = {}
        self._fail_safe: FailSafe | None = None
        self._answering = threading.Lock()

    def answer(self, payload: object) -> Reply:
        """Reply to one event. It never raises: with no reply, the car would drive on blind."""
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
                speed_mph: float | None = telemetry.speed_mph
            except Exception as error:
                self._clock.update(heard_s, None)
                fault = error if isinstance(error, FrameFault) else None
                answers = Answers(None, None, [fault or FrameFault("internal", repr(error))])
                speed_mph = speed_in(payload)

            driver_before = self._driver
            self._command(answers, speed_mph)
            if answers.steer and answers.speed:
                self._count_and_record(telemetry, answers.steer, driver_before)
            self._show(answers, speed_mph or 0.0)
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
        self._was_manual = True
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
            after_manual=self._was_manual,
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

    def _command(self, answers: Answers, speed_mph: float | None) -> None:
        """Choose who steers, and set the steering and the throttle."""
        now_s = self._clock.now_s
        self._was_manual = False
        if answers.faults:
            self._fail_safe = self._fail_safe or FailSafe(now_s, self._steering)
            self._departures = None  # What happens in fail-safe is no model's fault.
            self._throttle = self._fail_safe.throttle(now_s, speed_mph)
        elif answers.speed:
            self._fail_safe = None
            self._throttle = answers.speed.throttle

        by_model = None
        if answers.steer:
            by_model = self.lag.steering(answers.steer.steering, now_s, speed_mph or 0.0)
        by_person = self.wheel.persons_steering(time.perf_counter())
        self._driver, steering = choose_driver(by_person, by_model)
        if steering is not None:
            self._steering = self.wheel.update(steering, by_person, now_s)
        if self._fail_safe:
            latest = None if steering is None else self._steering
            self._steering = self._fail_safe.steering(now_s, latest)
        self.lag.estimator.sent(now_s, self._steering)

    def _count_and_record(self, seen: Telemetry, steer: SteerReply, driver_before: Driver) -> None:
        stats = self._shared.takeovers
        departures = self._new_departures(seen.map_state)
        if self._driver == "model":
            metres = seen.speed_mph * METRES_PER_SECOND_PER_MPH * self._clock.step_s
            stats.count(steer.model, metres, departures=departures)
        elif driver_before != "person":
            stats.count(steer.model, takeovers=1)
        if self._shared.recorder.folder:
            self._shared.recorder.add(self._recorded_frame(seen))

    def _recorded_frame(self, seen: Telemetry) -> RecordedFrame:
        return RecordedFrame(
            car=self.number,
            timestamp=self._clock.timestamp(),
            jpeg=seen.jpeg,
            steering=self._steering,
            throttle=self._throttle,
            speed_mph=seen.speed_mph,
            by_person=self._driver == "person",
        )

    def _show(self, answers: Answers, speed_mph: float) -> None:
        """Update the log, the metrics and what the live page reads."""
        trace = self.trace
        trace.is_manual = False
        trace.is_by_person = self._driver == "person"
        trace.fault = self._faults.report(answers.faults, trace.heard_s)
        target_mph = 0.0
        if answers.faults:
            metrics.FAIL_SAFE.inc()
        elif answers.speed:
            metrics.DRIVEN.inc()
            self._faults.all_clear()
            target_mph = answers.speed.target_mph
            trace.slowed = self.lag.why_slowed() if answers.speed.is_limited else ""
        latency_s = time.perf_counter() - trace.heard_s
        metrics.TOTAL_SECONDS.observe(latency_s)
        trace.add(Moment(speed_mph, target_mph, self._steering, self._throttle, latency_s))
