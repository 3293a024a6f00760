"""A frame's way through the server, whichever protocol brought it."""

import math
import queue
import threading
import time
from dataclasses import dataclass
from typing import NamedTuple

import grpc

from inference_server import metrics
from inference_server.models.manager import ModelManager
from inference_server.scheduler import LateError, OverloadedError, Scheduler
from model_file.contract import BadModelError
from plumbing.errors import UserError
from protos import steering_pb2
from recording.frames import BadFrameError, Image, decode_frame
from recording.vehicle import within_full_scale

_SHADOW_BACKLOG = 4  # Past this the shadow skips frames, and the car never waits.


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
class ShadowAnswer:
    """Where the shadow model leaves its latest steering for one stream."""

    steering: float | None = None


class Engine:
    def __init__(self, manager: ModelManager, places: int, max_queue: int) -> None:
        self.manager = manager
        self._scheduler = Scheduler(lambda: manager.active, places, max_queue)
        self._for_shadow: queue.Queue[tuple[Image, float, ShadowAnswer | None]]
        self._for_shadow = queue.Queue(_SHADOW_BACKLOG)
        threading.Thread(target=self._run_shadow, name="shadow", daemon=True).start()
        metrics.QUEUE.set_function(lambda: self._scheduler.queued)
        for refusal in REFUSALS.values():
            metrics.ERRORS.labels(refusal.cause)

    def steer(
        self, image: bytes | Image, deadline_s: float, shadow_answer: ShadowAnswer | None = None
    ) -> tuple[float, str]:
        """Steering for a JPEG or a frame, and the model's name. Raises one of `REFUSALS`."""
        try:
            self._scheduler.check_room()  # Before the decoding, so that a refusal is cheap.
            started_s = time.perf_counter()
            frame = decode_frame(image) if isinstance(image, bytes) else image
            metrics.DECODE_SECONDS.observe(time.perf_counter() - started_s)
            steering, model_name = self._scheduler.run(frame, deadline_s)
            if not math.isfinite(steering):
                raise BadModelError(f"{model_name} gave steering that is not a finite number")
        except UserError as error:
            metrics.ERRORS.labels(REFUSALS[type(error)].cause).inc()
            raise
        metrics.FRAMES.inc()
        steering = within_full_scale(steering)
        if self.manager.shadow is not None:
            try:
                self._for_shadow.put_nowait((frame, steering, shadow_answer))
            except queue.Full:
                metrics.SHADOW_SKIPPED.inc()
        elif shadow_answer:
            shadow_answer.steering = None
        return steering, model_name

    def _run_shadow(self) -> None:
        while True:
            self._compare_shadow(*self._for_shadow.get())

    def _compare_shadow(self, frame: Image, steering: float, answer: ShadowAnswer | None) -> None:
        shadow = self.manager.shadow
        try:
            other = shadow.model.steer(frame) if shadow else math.nan
        except BadModelError:
            other = math.nan
        if math.isfinite(other):
            other = within_full_scale(other)
            metrics.SHADOW_DISAGREEMENT.observe(abs(other - steering))
            if answer:
                answer.steering = other
        else:
            metrics.SHADOW_SKIPPED.inc()
