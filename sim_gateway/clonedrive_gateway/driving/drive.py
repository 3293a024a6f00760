"""One car's drive: each telemetry event in, exactly one reply out. It decides, then publishes."""

import logging
import secrets
import time
from dataclasses import dataclass

from clonedrive_core.car.clock import CarClock
from clonedrive_core.car.vehicle import FASTEST_POSSIBLE_MPH, METRES_PER_SECOND_PER_MPH
from clonedrive_core.plumbing.errors import FrameFault, one_line
from clonedrive_gateway import metrics
from clonedrive_gateway.driving.authority import Arbiter, Situation
from clonedrive_gateway.driving.back_ends import Answers, Questions
from clonedrive_gateway.driving.fault_log import FaultLog
from clonedrive_gateway.driving.lag import Lag
from clonedrive_gateway.driving.logbook import Logbook
from clonedrive_gateway.driving.model_stats import ModelStats
from clonedrive_gateway.driving.moment import Moment
from clonedrive_gateway.driving.recorders.black_box import BlackBox
from clonedrive_gateway.driving.recorders.incident_keeper import IncidentKeeper
from clonedrive_gateway.driving.recorders.recorder import Recorder
from clonedrive_gateway.driving.switches import Switches
from clonedrive_gateway.driving.telemetry import Telemetry, parse_telemetry, steer_payload
from clonedrive_gateway.driving.trace import Trace
from clonedrive_gateway.driving.wheel import Wheel
from clonedrive_gateway.road.detectors import StuckDetector
from clonedrive_gateway.road.road_watch import RoadWatch
from clonedrive_protos.steering_pb2 import SteerReply

Reply = tuple[str, dict[str, str]]

_UNKNOWN_EVENTS_KEPT = 4  # Enough to tell which fork it is.
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SharedState:
    """What all of a gateway's cars share."""

    recorder: Recorder
    incidents: IncidentKeeper
    model_stats: ModelStats
    compensates_lag: bool
    switches: Switches


class Drive:
    """For one thread at a time. The live page only reads it, and holds its `wheel`."""

    def __init__(self, number: int, is_trusted: bool, shared: SharedState) -> None:
        self.number = number
        self.id = f"{number}-{secrets.token_hex(4)}"  # Unique among gateways that share a back end.
        self.is_trusted = is_trusted
        self.trace = Trace()
        self.wheel = Wheel()
        self.lag = Lag(number, shared.compensates_lag)
        self.road = RoadWatch()
        self.logbook = Logbook(number, shared.model_stats)
        self.last_answer = SteerReply()
        """The inference server's latest."""
        self._model = "", ""
        """The name and the hash of the last model that steered."""
        self._shared = shared
        self._arbiter = Arbiter()
        self._stuck = StuckDetector()
        self._clock = CarClock()
        self._faults = FaultLog(number)
        self._black_box: BlackBox | None = None

    def close(self) -> None:
        self.logbook.close()
        if self._black_box:
            self._shared.incidents.release(self._black_box)

    def stand_back(self) -> Reply:
        """A key is held in the simulator itself, which then sends no frames."""
        self.trace.note_manual(time.perf_counter())
        self._arbiter.stand_back()
        self.lag.reset()
        self.road = RoadWatch()
        self._stuck = StuckDetector()
        metrics.MANUAL.inc()
        return "manual", {}

    def ask(self, payload: object, questions: Questions, is_busy: bool) -> Telemetry:
        """Read an event. Unless it has a fault, add this car's requests to `questions`."""
        event = parse_telemetry(payload)
        self._clock.update(event.heard_s, event.time_s)
        if event.fault:
            return event
        now_s = self._clock.now_s
        sent = self._arbiter.latest
        questions.motions.requests.add(
            car=self.id,
            speed_mph=event.speed_mph,
            time_s=now_s,
            overridden_throttle=sent.throttle if self._arbiter.is_in_fail_safe else None,
            steering=sent.steering,
            after_manual=self.trace.is_manual,
            lag_s=self.lag.estimator.update(now_s, event.wheel),
            speed_limit_mph=self.lag.speed_limit_mph,
            is_test=event.is_test,
        )
        is_urgent = self._shared.switches.safety_driver or self.last_answer.is_on_trial
        is_urgent = is_urgent or sent.authority == "safety_driver"
        questions.frames.frames.add(
            jpeg=event.jpeg,
            car=self.id,
            read_road=self.road.when_to_read(now_s, is_urgent, is_busy),
            report=self.logbook.take_report(),
            is_test=event.is_test,
            is_untrusted=not self.is_trusted,
        )
        return event

    def answer(self, event: Telemetry, answers: Answers) -> Reply:
        """Reply to an event. It never raises: with no reply, the car would drive on blind."""
        try:
            moment = self._decide(event, answers)
            self._publish(event, moment)
            command = moment.command
        except Exception as error:
            self._faults.report([FrameFault("internal", repr(error))], event.heard_s)
            command = self._arbiter.decide(
                Situation(self._clock.now_s, event.speed_mph, None, None)
            )
        return "steer", steer_payload(
            command.steering, command.throttle, self.trace.is_research_build
        )

    def note_unknown_event(self, name: object) -> None:
        known = self.trace.unknown_events
        shown = one_line(name, limit=40)
        if shown not in known and len(known) < _UNKNOWN_EVENTS_KEPT:
            known.append(shown)
            log.warning(
                "car %d sends the event %r, which Udacity's simulator does not; use its Version 2",
                self.number,
                shown,
                extra={"car": self.number},
            )

    def _decide(self, event: Telemetry, answers: Answers) -> Moment:
        now_s = self._clock.now_s
        lag_s = self.lag.estimator.lag_s
        steer, speed, faults = answers
        is_possible = event.speed_mph is not None and event.speed_mph <= FASTEST_POSSIBLE_MPH
        speed_mph = (event.speed_mph or 0.0) if is_possible else self.trace.speed_mph
        reading = steer.road if steer and steer.HasField("road") else None
        has_left_the_road = self.road.update(reading, now_s, speed_mph, lag_s)

        wanted = None
        self.last_answer = steer or self.last_answer
        if steer and not steer.refusal:
            wanted = steer.steering
            self._model = steer.model, steer.model_sha256
        command = self._arbiter.decide(
            Situation(
                now_s,
                speed_mph=None if event.speed_mph is None else speed_mph,
                by_model=None if wanted is None else self.lag.steering(wanted, now_s, speed_mph),
                throttle=speed.throttle if speed and not faults else None,
                by_person=self.wheel.persons_steering(event.heard_s),
                position=self.road.filter.after_lag(),
                has_safety_driver=self._shared.switches.safety_driver,
                is_on_trial=self.last_answer.is_on_trial,
            )
        )
        self.lag.estimator.sent(now_s, command.steering)
        self.road.filter.note_command(command.steering)

        target_mph = speed.target_mph if speed and not faults else 0.0
        step_s = self._clock.step_s if is_possible else 0.0
        self._stuck.update(speed_mph, target_mph, step_s)
        return Moment(
            heard_s=event.heard_s,
            now_s=now_s,
            timestamp_s=self._clock.timestamp(),
            metres=speed_mph * METRES_PER_SECOND_PER_MPH * step_s,
            speed_mph=speed_mph,
            command=command,
            jpeg=b"" if any(fault.cause == "bad_image" for fault in faults) else event.jpeg,
            target_mph=target_mph,
            model=self._model[0],
            sha256=self._model[1],
            model_steering=wanted,
            shadow_steering=steer.shadow_steering
            if steer and steer.HasField("shadow_steering")
            else None,
            is_on_trial=self.last_answer.is_on_trial,
            position=self.road.filter.position,
            has_left_the_road=has_left_the_road,
            is_stuck=self._stuck.is_stuck,
            faults=faults,
            slowed=self.lag.why_slowed(speed) if speed else "",
            lag_s=lag_s,
            latency_s=time.perf_counter() - event.heard_s,
        )

    def _publish(self, event: Telemetry, moment: Moment) -> None:
        self.trace.add(event, moment)
        metrics.TOTAL_SECONDS.observe(moment.latency_s)
        if moment.faults:
            metrics.FAIL_SAFE.inc()
            self._faults.report(moment.faults, moment.heard_s)
        else:
            metrics.DRIVEN.inc()
            self._faults.all_clear()
        if self.trace.is_test:
            if self.road.was_just_read:
                metrics.TEST_READINGS.inc()
        elif self.is_trusted:
            moment.events = self.logbook.add(moment)
            self._shared.recorder.add(self.number, moment)
            incidents = self._shared.incidents
            if incidents.is_on:
                self._black_box = self._black_box or incidents.box_for(self.number)
                self._black_box.add(moment, incidents.room_bytes)
