"""A frame's way through the server, whichever protocol brought it."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import grpc

from clonedrive_core.model_file.contract import BadModelError
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.recording.frames import BadFrameError, Image, decode_frame
from clonedrive_core.recording.vehicle import within_full_scale
from clonedrive_protos import steering_pb2
from clonedrive_protos.steering_pb2 import SteerReply, SteerRequest
from clonedrive_server import metrics
from clonedrive_server.models.guard import Guard
from clonedrive_server.models.loader import LoadedModel
from clonedrive_server.models.manager import ModelManager, UnknownModelError
from clonedrive_server.models.on_demand import OnDemandModels
from clonedrive_server.models.rollout import Step
from clonedrive_server.road import RoadReader
from clonedrive_server.scheduler import LateError, OverloadedError, Result, Scheduler
from clonedrive_server.shadow import ShadowAnswer, ShadowFrame, ShadowRunner

_MOVING_FROM_MPH = 1.0


class Refusal(NamedTuple):
    cause: str
    in_stream: steering_pb2.Refusal.ValueType
    status: grpc.StatusCode


REFUSALS: dict[type[UserError], Refusal] = {
    BadFrameError: Refusal(
        "bad_image", steering_pb2.REFUSAL_BAD_IMAGE, grpc.StatusCode.INVALID_ARGUMENT
    ),
    OverloadedError: Refusal(
        "overloaded", steering_pb2.REFUSAL_OVERLOADED, grpc.StatusCode.RESOURCE_EXHAUSTED
    ),
    LateError: Refusal("late", steering_pb2.REFUSAL_LATE, grpc.StatusCode.DEADLINE_EXCEEDED),
    UnknownModelError: Refusal(
        "model_failed", steering_pb2.REFUSAL_MODEL_FAILED, grpc.StatusCode.NOT_FOUND
    ),
    BadModelError: Refusal(
        "model_failed", steering_pb2.REFUSAL_MODEL_FAILED, grpc.StatusCode.INTERNAL
    ),
}


def deadline_of(context: grpc.ServicerContext, budget_s: float = 0.0) -> float:
    remaining_s: float | None = context.time_remaining()
    limits_s = (
        math.inf if remaining_s is None else remaining_s,
        budget_s if budget_s > 0 else math.inf,
    )
    return time.perf_counter() + min(limits_s)


@dataclass
class Stream:
    """What the engine remembers of one caller's frames."""

    shadow: ShadowAnswer = field(default_factory=ShadowAnswer)
    is_moving: bool = True
    unread_frame: Image | None = None
    """The road monitor is to read it once its reply has gone."""


class Engine:
    def __init__(
        self,
        manager: ModelManager,
        places: int,
        max_queue: int,
        road: RoadReader,
        max_loaded: int,
    ) -> None:
        self.manager = manager
        self.road = road
        self.guard = Guard(manager, has_monitor=self.road.status == "on")
        self.on_demand = OnDemandModels(manager, max_loaded)
        self._scheduler = Scheduler(places, max_queue)
        self._shadow = ShadowRunner(self.road)
        metrics.QUEUE.set_function(lambda: self._scheduler.queued)
        metrics.READY.set_function(lambda: not self.guard.failure)
        for refusal in REFUSALS.values():
            metrics.ERRORS.labels(refusal.cause)

    def answer(
        self, request: SteerRequest, deadline_s: float, stream: Stream, reply: SteerReply
    ) -> None:
        """Fill in the reply to one frame. On one of `REFUSALS` it may still hold a road reading."""
        is_driving = request.budget_s > 0 and not (request.is_test or request.model)
        budget_s = request.budget_s if is_driving else 0.0
        loaded = self.manager.active
        try:
            if request.model:
                loaded = self.on_demand.get(request.model)
            elif is_driving and (on_trial := self._note_car(request, stream)):
                loaded = on_trial
                reply.is_on_trial = True
            frame, decode_s = self._decoded(request.jpeg)
            if request.read_road == steering_pb2.READ_ROAD_NOW or reply.is_on_trial:
                reply.ClearField("road")
                self.road.read_into(reply.road, frame)
            elif request.read_road:
                stream.unread_frame = frame
            try:
                result = self._run([frame], loaded, deadline_s, budget_s)
            except BadModelError:
                if not reply.is_on_trial:
                    raise
                loaded = self.manager.active  # A trial must not cost the car a frame.
                result = self._run([frame], loaded, deadline_s, budget_s)
        except UserError as error:
            _count_refusal(error, loaded)
            raise

        reply.steering = within_full_scale(result.steering[0])
        reply.model = loaded.version.name
        reply.model_sha256 = loaded.version.sha256
        if request.is_test:
            reply.times.decode_s = decode_s
            reply.times.queue_s = result.queue_s
            reply.times.network_s = result.network_s
            reply.times.device = loaded.model.device
        if not request.model:
            is_evidence = is_driving and stream.is_moving
            shadow = self._to_shadow(frame, reply.steering, stream.shadow, is_evidence, budget_s)
            if shadow is not None:
                reply.shadow_steering = shadow

    def read_road_late(self, stream: Stream, next_reply: SteerReply) -> None:
        """Read the stream's last frame into its next reply, unless the server is busy."""
        frame = stream.unread_frame
        stream.unread_frame = None
        if frame is None:
            return
        if self._scheduler.is_busy:
            self.road.note_skipped()
            return
        self.road.read_into(next_reply.road, frame)
        next_reply.road.is_delayed = True

    def steer_all(
        self,
        images: Sequence[bytes | Image],
        deadline_s: float,
        model: str = "",
    ) -> tuple[list[float], str]:
        """Run JPEGs or frames together. Return their steering, and the model's name."""
        loaded = self.manager.active
        try:
            if model:
                loaded = self.on_demand.get(model)
            frames = [
                self._decoded(image)[0] if isinstance(image, bytes) else image for image in images
            ]
            result = self._run(frames, loaded, deadline_s, budget_s=0.0)
        except UserError as error:
            _count_refusal(error, loaded)
            raise
        steering = list(map(within_full_scale, result.steering))
        if not model:
            self._to_shadow(frames[-1], steering[-1], None, False, budget_s=0.0)
        return steering, loaded.version.name

    def _note_car(self, request: SteerRequest, stream: Stream) -> LoadedModel | None:
        """Take in a driving car's report. Return the model on trial, if this car has the trial."""
        guard = self.guard
        self.manager.cars_deadline = time.monotonic(), request.budget_s
        car = request.car or f"stream {id(stream)}"
        if request.HasField("report"):
            stream.is_moving = request.report.speed_mph >= _MOVING_FROM_MPH
            guard.count(request.report, car)
        if guard.rollout is None:
            return None
        guard.note_frame(stream.is_moving)
        return guard.trial_model_for(car, stream.is_moving)

    def _decoded(self, jpeg: bytes) -> tuple[Image, float]:
        self._scheduler.check_room()  # Before the decoding, so that a refusal is cheap.
        started_s = time.perf_counter()
        frame = decode_frame(jpeg)
        decode_s = time.perf_counter() - started_s
        metrics.DECODE_SECONDS.observe(decode_s)
        return frame, decode_s

    def _run(
        self, frames: Sequence[Image], loaded: LoadedModel, deadline_s: float, budget_s: float
    ) -> Result:
        """Run the model, and record in its health only what is its own fault."""
        health = loaded.health
        is_known_slow = 0 < budget_s < loaded.frame_s
        if is_known_slow:  # Now, as the frame may take longer than a rollback should.
            health.record("too_slow", budget_s)
        try:
            result = self._scheduler.submit(frames, loaded, deadline_s)
        except BadModelError:
            health.record("error")
            raise
        if not math.isfinite(sum(result.steering)):
            health.record("not_finite")
            raise BadModelError(f"{loaded.version.name} gave steering that is not a finite number")
        if not is_known_slow:
            health.record("too_slow" if 0 < budget_s < result.cpu_s else None, budget_s)
        metrics.FRAMES.inc(len(frames))
        return result

    def _to_shadow(
        self,
        frame: Image,
        steering: float,
        answer: ShadowAnswer | None,
        is_evidence: bool,
        budget_s: float,
    ) -> float | None:
        """Pass the frame to the shadow model. Return its answer to the stream's previous frame."""
        rollout = self.guard.rollout
        if rollout and rollout.step is not Step.SHADOW:
            rollout = None
        shadow = rollout.loaded if rollout else self.manager.shadow
        if shadow is None:
            return None
        evidence_for = rollout if is_evidence else None
        self._shadow.offer(ShadowFrame(shadow, frame, steering, answer, evidence_for, budget_s))
        return answer.steering if answer and answer.model is shadow else None


def refusal_of(error: UserError) -> Refusal:
    """Map an error to a refusal.

    Any other error than those listed comes from loading a model that a request named.
    """
    return REFUSALS.get(type(error), REFUSALS[BadModelError])


def _count_refusal(error: UserError, loaded: LoadedModel) -> None:
    cause = refusal_of(error).cause
    metrics.ERRORS.labels(cause).inc()
    is_by_the_model = cause != "bad_image" and not isinstance(error, UnknownModelError)
    if is_by_the_model:
        metrics.series_of(loaded.version.name).errors[cause].inc()
