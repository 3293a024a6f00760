"""One car's drive: each telemetry event in, exactly one reply out."""

import logging
import threading
import time
from collections import deque
from typing import NamedTuple

from plumbing.errors import FrameFault, one_line
from protos.speed_pb2 import ThrottleRequest
from sim_gateway import metrics
from sim_gateway.back_ends import Answers, CarLink
from sim_gateway.fail_safe import FailSafe
from sim_gateway.recorder import Recorder, Shot
from sim_gateway.telemetry import Telemetry, is_manual, parse_telemetry, speed_in, steer_payload

_REMEMBERED_MOMENTS = 10
_LOG_AGAIN_AFTER_S = 10.0
log = logging.getLogger(__name__)

Reply = tuple[str, dict[str, str]]


class Moment(NamedTuple):
    speed_mph: float
    target_mph: float
    steering: float
    throttle: float
    latency_s: float


class Drive:
    def __init__(self, number: int, link: CarLink, recorder: Recorder | None) -> None:
        self.number, self._link, self._recorder = number, link, recorder
        # For the live page, which only ever reads them.
        self.moments: deque[Moment] = deque(maxlen=_REMEMBERED_MOMENTS)
        self.jpeg, self.model, self.fault, self.is_manual, self.heard_s = b"", "", "", False, 0.0

        self._steering = self._throttle = 0.0
        self._fail_safe: FailSafe | None = None
        self._cause_seen_s: dict[str, float] = {}
        self._owes_all_clear = False
        self._clock_offset_s = 0.0
        self._to_timestamp_s: float | None = None
        self._gauges = metrics.CarGauges(number)
        self._answering = threading.Lock()

    def answer(self, payload: object) -> Reply:
        """Never raises: an event left unanswered would leave the car driving blind."""
        with self._answering:
            self.heard_s = time.perf_counter()
            if is_manual(payload):
                self.is_manual, self._fail_safe, self.fault = True, None, ""
                metrics.MANUAL.inc()
                return "manual", {}
            try:
                telemetry = parse_telemetry(payload)
                metrics.PARSE_SECONDS.observe(time.perf_counter() - self.heard_s)
                answers = self._ask_back_ends(telemetry)
            except FrameFault as fault:
                answers = Answers(None, None, [fault])
            except Exception as error:
                answers = Answers(None, None, [FrameFault("internal", repr(error))])

            if answers.steer and answers.speed:
                self._steering, self._throttle = answers.steer.steering, answers.speed.throttle
                self._drive_on(telemetry)
                self._take_note(answers, telemetry.speed_mph)
            else:
                speed_mph = speed_in(payload)
                self._play_safe(answers, speed_mph)
                self._take_note(answers, speed_mph or 0.0)
            return "steer", steer_payload(self._steering, self._throttle)

    def close(self) -> None:
        with self._answering:
            self._link.close()
            self._gauges.remove()

    @property
    def _now_s(self) -> float:
        """On the car's clock, if it has one."""
        return self.heard_s + self._clock_offset_s

    def _ask_back_ends(self, telemetry: Telemetry) -> Answers:
        if telemetry.time_s is not None:
            self._clock_offset_s = telemetry.time_s - self.heard_s
        motion = ThrottleRequest(
            speed_mph=telemetry.speed_mph,
            time_s=self._now_s if telemetry.time_s is None else telemetry.time_s,
            overridden_throttle=self._throttle if self._fail_safe else None,
            steering=self._steering,
            after_manual=self.is_manual,
        )
        asked_s = time.perf_counter()
        answers = self._link.ask(telemetry.jpeg, motion)
        metrics.BACK_END_SECONDS.observe(time.perf_counter() - asked_s)
        if answers.steer:
            self.jpeg, self.model = telemetry.jpeg, answers.steer.model
        return answers

    def _drive_on(self, telemetry: Telemetry) -> None:
        metrics.DRIVEN.inc()
        self._fail_safe, self.fault = None, ""
        if self._owes_all_clear:
            self._owes_all_clear = False
            log.info("car %d drives again", self.number)
        if self._recorder:
            if self._to_timestamp_s is None:
                self._to_timestamp_s = time.time() - self._now_s
            timestamp = self._now_s + self._to_timestamp_s
            commands = self._steering, self._throttle
            self._recorder.add(
                Shot(self.number, timestamp, telemetry.jpeg, *commands, telemetry.speed_mph)
            )

    def _play_safe(self, answers: Answers, speed_mph: float | None) -> None:
        metrics.FAIL_SAFE.inc()
        self._fail_safe = self._fail_safe or FailSafe(self._now_s, self._steering)
        from_model = answers.steer.steering if answers.steer else None
        self._steering = self._fail_safe.steering(self._now_s, from_model)
        self._throttle = self._fail_safe.throttle(self._now_s, speed_mph)
        for fault in answers.faults:
            metrics.ERRORS.labels(fault.cause).inc()
            self.fault = f"{fault.cause}: {one_line(fault)}"
            seen_s = self._cause_seen_s.get(fault.cause)
            if seen_s is None or self.heard_s - seen_s > _LOG_AGAIN_AFTER_S:
                log.warning("car %d gets safe replies (%s)", self.number, self.fault)
                self._owes_all_clear = True
            self._cause_seen_s[fault.cause] = self.heard_s

    def _take_note(self, answers: Answers, speed_mph: float) -> None:
        self.is_manual = False
        latency_s = time.perf_counter() - self.heard_s
        metrics.TOTAL_SECONDS.observe(latency_s)
        self._gauges.show(self._steering, self._throttle, speed_mph)
        target_mph = answers.speed.target_mph if answers.speed and not self.fault else 0.0
        self.moments.append(
            Moment(speed_mph, target_mph, self._steering, self._throttle, latency_s)
        )
