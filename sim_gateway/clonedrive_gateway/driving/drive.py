"""One car's drive: each telemetry event in, exactly one reply out."""

import logging
import secrets
import threading
import time
from dataclasses import dataclass, field

from clonedrive_core.plumbing.errors import FrameFault, one_line
from clonedrive_gateway import metrics
from clonedrive_gateway.driving.authority import Authority, choose_driver
from clonedrive_gateway.driving.back_ends import Answers, CarLink
from clonedrive_gateway.driving.car_clock import CarClock
from clonedrive_gateway.driving.fail_safe import FailSafe
from clonedrive_gateway.driving.fault_log import FaultLog
from clonedrive_gateway.driving.lag import Lag
from clonedrive_gateway.driving.logbook import DrivenFrame, Logbook
from clonedrive_gateway.driving.model_stats import ModelStats
from clonedrive_gateway.driving.recorder import RecordedFrame, Recorder
from clonedrive_gateway.driving.switches import Switches
from clonedrive_gateway.driving.telemetry import (
    RESEARCH_FIELDS,
    Telemetry,
    is_manual,
    is_of_research_build,
    parse_telemetry,
    speed_in,
    steer_payload,
)
from clonedrive_gateway.driving.trace import Moment, Trace
from clonedrive_gateway.driving.wheel import Wheel
from clonedrive_gateway.road.detectors import StuckDetector
from clonedrive_gateway.road.road_watch import RoadWatch
from clonedrive_gateway.road.safety_driver import SafetyDriver
from clonedrive_protos.speed_pb2 import ThrottleRequest
from clonedrive_protos.steering_pb2 import SteerRequest

Reply = tuple[str, dict[str, str]]

_UNKNOWN_EVENTS_KEPT = 4  # Enough to tell which fork it is.
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SharedState:
    """What all of a gateway's cars share."""

    recorder: Recorder
    model_stats: ModelStats
    compensates_lag: bool = True
    switches: Switches = field(default_factory=Switches)


class Drive:
    def __init__(self, number: int, link: CarLink, shared: SharedState) -> None:
        self.number = number
        self.id = secrets.token_hex(8)
        self.trace = Trace()
        self.wheel = Wheel()
        self.lag = Lag(number, shared.compensates_lag)
        self.road = RoadWatch()
        self.stuck = StuckDetector()
        self.logbook = Logbook(number, shared.model_stats)
        self._safety_driver = SafetyDriver()
        self._is_guarded = False
        self._is_on_trial = False
        self._link = link
        self._shared = shared
        self._clock = CarClock()
        self._faults = FaultLog(number)
        self._driver: Authority = "model"
        self._was_manual = False
        self._steering = 0.0
        self._throttle = 0.0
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
                seen: Telemetry | None = telemetry
                speed_mph: float | None = telemetry.speed_mph
            except Exception as error:
                seen = None
                self._clock.update(heard_s, None)
                fault = error if isinstance(error, FrameFault) else None
                answers = Answers(None, None, [fault or FrameFault("internal", repr(error))])
                speed_mph = speed_in(payload)

            is_seen_to_leave = self.road.update(
                answers.road, self._clock.now_s, speed_mph or 0.0, self.lag.estimator.lag_s
            )
            self._command(answers, speed_mph)
            if seen and not seen.is_test:
                self._count(seen, answers, is_seen_to_leave)
                self._record(seen, answers)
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
        self.road = RoadWatch()
        self.stuck = StuckDetector()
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
            is_test=telemetry.is_test,
        )
        is_urgent = self._shared.switches.safety_driver or self._is_guarded
        frame = SteerRequest(
            read_road=self.road.when_to_read(self._clock.now_s, is_urgent),
            is_test=telemetry.is_test,
        )
        if frame.read_road:
            frame.report.CopyFrom(self.logbook.take_report())
        asked_s = time.perf_counter()
        answers = self._link.ask(telemetry.jpeg, motion, frame)
        metrics.BACK_END_SECONDS.observe(time.perf_counter() - asked_s)
        trace = self.trace
        trace.map_state = telemetry.map_state
        trace.is_test = telemetry.is_test
        if _has_a_good_image(answers):
            trace.jpeg = telemetry.jpeg  # Even with no model, as a person may steer by it.
        trace.model_steering = None
        trace.shadow_steering = None
        if steer := answers.steer:
            self._is_on_trial = steer.is_on_trial
            self.logbook.note_model(steer.model, steer.model_sha256)
            trace.model = steer.model
            trace.model_steering = steer.steering
            if steer.HasField("shadow_steering"):
                trace.shadow_steering = steer.shadow_steering
        return answers

    def _command(self, answers: Answers, speed_mph: float | None) -> None:
        """Choose who steers, and set the steering and the throttle."""
        now_s = self._clock.now_s
        self._was_manual = False
        if answers.faults:
            self._fail_safe = self._fail_safe or FailSafe(now_s, self._steering)
            self._throttle = self._fail_safe.throttle(now_s, speed_mph)
        elif answers.speed:
            self._fail_safe = None
            self._throttle = answers.speed.throttle

        by_model = None
        if answers.steer:
            by_model = self.lag.steering(answers.steer.steering, now_s, speed_mph or 0.0)
        by_person = self.wheel.persons_steering(time.perf_counter())
        by_safety_driver = self._ask_safety_driver(by_model, by_person, speed_mph or 0.0)
        self._driver, steering = choose_driver(by_person, by_safety_driver, by_model)
        if steering is not None:
            self._steering = self.wheel.update(steering, by_person, now_s)
        if self._fail_safe:
            latest = None if steering is None else self._steering
            self._steering = self._fail_safe.steering(now_s, latest)
        self.lag.estimator.sent(now_s, self._steering)
        self.road.filter.note_command(self._steering)

    def _ask_safety_driver(
        self, by_model: float | None, by_person: float | None, speed_mph: float
    ) -> float | None:
        """Return the safety driver's steering, if any.

        It watches even while it is off, so that models can be compared by their close calls.
        """
        is_rescuing = self._is_guarded and self._driver == "safety_driver"
        self._is_guarded = self._is_on_trial or is_rescuing  # A trial's last rescue is finished.
        position = self.road.filter.after_lag() if by_person is None else None
        proposed = self._steering if by_model is None else by_model
        steering = self._safety_driver.update(position, proposed, speed_mph, self._clock.now_s)
        return steering if self._shared.switches.safety_driver or self._is_guarded else None

    def _count(self, seen: Telemetry, answers: Answers, is_seen_to_leave: bool) -> None:
        target_mph = answers.speed.target_mph if answers.speed and not answers.faults else 0.0
        self.stuck.update(seen.speed_mph, target_mph, self._clock.step_s)
        is_stopping = self._driver == "model" and bool(answers.faults)
        step = DrivenFrame(
            driver="fail_safe" if is_stopping else self._driver,
            now_s=self._clock.now_s,
            step_s=self._clock.step_s,
            speed_mph=seen.speed_mph,
            departures=self.road.new_departures(is_seen_to_leave, seen.map_state),
            is_close_call=self._safety_driver.has_just_taken_over,
            is_monitored=self.road.status == "known",
        )
        self.logbook.add(step)

    def _record(self, seen: Telemetry, answers: Answers) -> None:
        is_corrected = self._driver in ("person", "safety_driver") and _has_a_good_image(answers)
        if self._shared.recorder.folder and (is_corrected or not answers.faults):
            frame = RecordedFrame(
                car=self.number,
                timestamp=self._clock.timestamp(),
                jpeg=seen.jpeg,
                steering=self._steering,
                throttle=self._throttle,
                speed_mph=seen.speed_mph,
                by_person=self._driver == "person",
                by_safety_driver=self._driver == "safety_driver",
                position=self.road.filter.position,
            )
            self._shared.recorder.add(frame)

    def _show(self, answers: Answers, speed_mph: float) -> None:
        """Update the log, the metrics and what the live page reads."""
        trace = self.trace
        trace.is_manual = False
        trace.is_by_person = self._driver == "person"
        trace.is_by_safety_driver = self._driver == "safety_driver"
        trace.is_on_trial = self._is_on_trial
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


def _has_a_good_image(answers: Answers) -> bool:
    return not any(fault.cause == "bad_image" for fault in answers.faults)
