"""The controller as a gRPC service: one cruise control for each car."""

import logging
import math
import threading
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path

import grpc
from cachetools import TTLCache
from prometheus_client import REGISTRY, Counter, Gauge, Histogram

from clonedrive_controller.analysis.step_test import STEP_TEST_S, StepTest, check_new_step_test
from clonedrive_controller.control.cruise import MAX_SET_SPEED_MPH, Cruise
from clonedrive_controller.control.pedals import State
from clonedrive_controller.control.tuning import Tuning
from clonedrive_controller.gain_metrics import GainCollector
from clonedrive_controller.live_tuning import LiveTuning
from clonedrive_controller.plant import load_plant
from clonedrive_controller.set_speed import StoredSetSpeed
from clonedrive_controller.settings import ControllerSettings
from clonedrive_core.car.clock import CarClock
from clonedrive_core.car.vehicle import METRES_PER_SECOND_PER_MPH
from clonedrive_core.plumbing.access import Access, NotAllowedError
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import write_atomically
from clonedrive_core.plumbing.lifecycle import StopRequest
from clonedrive_core.plumbing.metrics import LATENCY_BUCKETS_S
from clonedrive_core.plumbing.rpc.host import authorization, check_can_listen, host_grpc
from clonedrive_core.plumbing.shell import our_command
from clonedrive_protos import speed_pb2, speed_pb2_grpc

_MAX_CARS = 1024
_MAX_CARS_SHOWN = 16
_MAX_NAME_LENGTH = 64
_MAX_SPEED_MPH = 1000
_FORGET_AFTER_S = 10.0  # A car that is silent for this long has left.
_MAX_LAG_S = 5
log = logging.getLogger(__name__)

UPDATES = Counter("clonedrive_controller_updates", "Throttle commands worked out.")
SECONDS = Histogram(
    "clonedrive_controller_update_seconds", "Time to work one out.", buckets=LATENCY_BUCKETS_S
)
SET_SPEED = Gauge("clonedrive_controller_set_speed_meters_per_second", "The speed to hold.")
CARS = Gauge("clonedrive_controller_cars", "Cars, by the state of their loop.", ["state"])


@dataclass
class _Car:
    cruise: Cruise
    is_test: bool
    clock: CarClock = field(default_factory=CarClock)


class SpeedControl(speed_pb2_grpc.SpeedControlServicer):
    def __init__(self, settings: ControllerSettings) -> None:
        tuning = Tuning(load_plant(settings.plant), settings.tuning, settings.kp, settings.ki)
        memory = settings.speed_file or Path(f".set-speed-{settings.port}.json")
        self._live = LiveTuning(tuning, memory.with_suffix(".tuning.json"))
        self._access = Access.of(settings)
        self._slows_for_curves = settings.slow_for_curves
        self._set_speed = StoredSetSpeed(settings.speed_mph, memory)
        self._cars: TTLCache[str, _Car] = TTLCache(_MAX_CARS, _FORGET_AFTER_S)
        self._lock = threading.Lock()
        self._retuning = threading.Lock()
        self._step_test_log = settings.step_test
        self._step_test = StepTest()
        self._step_test_car = ""
        SET_SPEED.set_function(lambda: self._set_speed.mph * METRES_PER_SECOND_PER_MPH)
        REGISTRY.register(GainCollector(self._acting_tuning))
        for state in State:
            CARS.labels(state.name.lower()).set_function(partial(self._count_cars_in, state))

    def Throttle(
        self, request: speed_pb2.ThrottleRequest, context: grpc.ServicerContext
    ) -> speed_pb2.ThrottleReply:
        reply = self._answer(request)
        if reply.refusal:
            context.abort(grpc.StatusCode.INVALID_ARGUMENT, reply.refusal)
        return reply

    def ThrottleBatches(
        self, batches: Iterator[speed_pb2.ThrottleBatch], context: grpc.ServicerContext
    ) -> Iterator[speed_pb2.ThrottleReplies]:
        for batch in batches:
            yield speed_pb2.ThrottleReplies(replies=map(self._answer, batch.requests))

    def ThrottleStream(
        self, requests: Iterator[speed_pb2.ThrottleRequest], context: grpc.ServicerContext
    ) -> Iterator[speed_pb2.ThrottleReply]:
        for request in requests:
            yield self.Throttle(request, context)

    def GetSetSpeed(
        self, request: speed_pb2.GetSetSpeedRequest, context: grpc.ServicerContext
    ) -> speed_pb2.SetSpeed:
        return speed_pb2.SetSpeed(speed_mph=self._set_speed.mph)

    def ChangeSetSpeed(
        self, request: speed_pb2.SetSpeed, context: grpc.ServicerContext
    ) -> speed_pb2.SetSpeed:
        self._check_access(context)
        if not 0 <= request.speed_mph <= MAX_SET_SPEED_MPH:
            limits = f"the set speed must be from 0 to {MAX_SET_SPEED_MPH:g} mph"
            context.abort(grpc.StatusCode.INVALID_ARGUMENT, limits)
        self._set_speed.change(request.speed_mph)
        log.info("set speed is now %g mph", request.speed_mph)
        return request

    def GetTuning(
        self, request: speed_pb2.GetTuningRequest, context: grpc.ServicerContext
    ) -> speed_pb2.LoopTuning:
        return self._acting_tuning()

    def ChangeTuning(
        self, request: speed_pb2.LoopTuning, context: grpc.ServicerContext
    ) -> speed_pb2.LoopTuning:
        self._check_access(context)
        with self._retuning:  # Not the cars' lock, as the check and the disk take time.
            try:
                self._live.change(request)
            except UserError as error:
                context.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error))
        gains = self._live.tuning.usual_gains
        log.info("the gains are now kp %g and ki %g", gains.kp_per_mph, gains.ki_per_mph_s)
        return self._acting_tuning()

    def save_step_test(self) -> None:
        """Write what the step test has logged, and end it."""
        path = self._step_test_log
        self._step_test_log = None
        if path is None or not self._step_test.rows:
            return
        try:
            write_atomically(path, self._step_test.as_csv())
            log.info("step test written; next: %s", our_command("identify", path))
        except OSError as error:
            log.error("cannot write the step test to %s: %s", path, error.strerror)

    def _check_access(self, context: grpc.ServicerContext) -> None:
        try:
            self._access.check(authorization(context))
        except NotAllowedError as error:
            context.abort(grpc.StatusCode.UNAUTHENTICATED, str(error))

    def _count_cars_in(self, state: State) -> int:
        with self._lock, self._cars.timer:  # Time stands still, so that none expires meanwhile.
            return sum(car.cruise.state is state for car in self._cars.values())

    def _acting_tuning(self) -> speed_pb2.LoopTuning:
        tuning = self._live.tuning
        plant = speed_pb2.LoopTuning.Plant(**asdict(tuning.plant))
        message = speed_pb2.LoopTuning(plant=plant, tuning=tuning.name)
        with self._lock, self._cars.timer:
            real = [(name, car.cruise) for name, car in self._cars.items() if not car.is_test]
        real = sorted(real, key=lambda named: named[0])[:_MAX_CARS_SHOWN]
        for name, cruise in real:
            cruise_gains = cruise.gains_with(tuning)
            message.cars.add(
                name=name,
                kp=cruise_gains.kp_per_mph,
                ki=cruise_gains.ki_per_mph_s,
                delay_s=cruise.delay_s,
                frames_per_s=1 / cruise.period_s,
                state=cruise.state.name.lower(),
            )
        message.kp, message.ki, _ = real[0][1].gains_with(tuning) if real else tuning.usual_gains
        return message

    def _answer(self, request: speed_pb2.ThrottleRequest) -> speed_pb2.ThrottleReply:
        if fault := _fault(request):
            return speed_pb2.ThrottleReply(refusal=fault)
        arrived_s = time.perf_counter()
        overridden = (
            request.overridden_throttle if request.HasField("overridden_throttle") else None
        )
        is_limited = (
            request.HasField("speed_limit_mph") and request.speed_limit_mph < self._set_speed.mph
        )
        with self._lock:
            car = self._car_of(request)
            car.clock.update(arrived_s, request.time_s if request.HasField("time_s") else None)
            cruise = car.cruise
            cruise.tuning = self._live.tuning
            if request.after_manual:
                cruise.reset()
            throttle = self._step_test_throttle(request, car.clock.now_s, overridden)
            if throttle is None:
                throttle = cruise.update(
                    set_speed_mph=request.speed_limit_mph if is_limited else self._set_speed.mph,
                    speed_mph=request.speed_mph,
                    now_s=car.clock.now_s,
                    steering=request.steering,
                    overridden_throttle=overridden,
                    lag_s=request.lag_s if request.HasField("lag_s") else None,
                )
        UPDATES.inc()
        SECONDS.observe(time.perf_counter() - arrived_s)
        return speed_pb2.ThrottleReply(
            throttle=throttle,
            target_mph=cruise.target_mph,
            is_limited=is_limited,
            state=cruise.state.name.lower(),
            too_few_frames_per_s=1 / cruise.period_s if cruise.has_too_few_frames else None,
        )

    def _car_of(self, request: speed_pb2.ThrottleRequest) -> _Car:
        car = self._cars.get(request.car)
        car = car or _Car(Cruise(self._live.tuning, self._slows_for_curves), request.is_test)
        self._cars[request.car] = car  # Storing it again renews its time to live.
        return car

    def _step_test_throttle(
        self, request: speed_pb2.ThrottleRequest, now_s: float, overridden: float | None
    ) -> float | None:
        """Return the step test's throttle, if one is under way and this car began it."""
        if self._step_test_log is None or request.is_test:
            return None
        if not self._step_test.rows or self._step_test_car not in self._cars:
            self._step_test = StepTest()
            self._step_test_car = request.car
            log.info("step test begins, and takes %g s", STEP_TEST_S)
        if request.car != self._step_test_car:
            return None
        throttle = self._step_test.throttle(request.speed_mph, now_s, overridden)
        if self._step_test.is_finished:
            self.save_step_test()
        return throttle


def _fault(request: speed_pb2.ThrottleRequest) -> str | None:
    if len(request.car) > _MAX_NAME_LENGTH:
        return f"a car's name has at most {_MAX_NAME_LENGTH} characters"
    if not (0 <= request.speed_mph <= _MAX_SPEED_MPH and request.speed_limit_mph >= 0):
        return f"speed must be from 0 to {_MAX_SPEED_MPH} mph"
    if not (abs(request.steering) <= 1 and abs(request.overridden_throttle) <= 1):
        return "steering and throttle must be from -1 to 1"
    if not 0 <= request.lag_s <= _MAX_LAG_S:
        return f"the lag must be from 0 to {_MAX_LAG_S} s"
    return None if math.isfinite(request.time_s) else "time must be finite"


def serve(settings: ControllerSettings, stop: StopRequest) -> None:
    check_can_listen(settings)
    if settings.step_test:
        check_new_step_test(settings.step_test)
    control = SpeedControl(settings)
    host_grpc(
        settings,
        lambda server: speed_pb2_grpc.add_SpeedControlServicer_to_server(control, server),
        [speed_pb2.DESCRIPTOR.services_by_name["SpeedControl"].full_name],
        stop,
    )
    control.save_step_test()
