"""The gateway's two back ends, and one lane's open streams to them."""

import functools
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import grpc

from clonedrive_core.plumbing.errors import FrameFault
from clonedrive_core.plumbing.rpc.client import bearer
from clonedrive_core.plumbing.rpc.stream import Exchange
from clonedrive_protos import steering_pb2
from clonedrive_protos.speed_pb2 import ThrottleBatch, ThrottleReplies, ThrottleReply
from clonedrive_protos.speed_pb2_grpc import SpeedControlStub
from clonedrive_protos.steering_pb2 import SteerBatch, SteerReplies, SteerReply
from clonedrive_protos.steering_pb2_grpc import SteeringStub

_CAUSES = {
    steering_pb2.REFUSAL_BAD_IMAGE: "bad_image",
    steering_pb2.REFUSAL_OVERLOADED: "inference_overloaded",
    steering_pb2.REFUSAL_LATE: "inference_late",
}
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class BackEnds:
    inference: grpc.Channel
    controller: grpc.Channel
    deadline_s: float
    token: str | None


class Questions(NamedTuple):
    """What the waiting cars ask. Each adds one request to both."""

    frames: SteerBatch
    motions: ThrottleBatch


class Answers(NamedTuple):
    """What one car is told."""

    steer: SteerReply | None = None
    """Even a refusal can hold a road reading."""
    speed: ThrottleReply | None = None
    faults: tuple[FrameFault, ...] = ()


class Link:
    def __init__(self, back_ends: BackEnds) -> None:
        self._deadline_s = back_ends.deadline_s
        self._inference: Exchange[SteerBatch, SteerReplies] = Exchange(
            SteeringStub(back_ends.inference).SteerBatches,
            self._deadline_s,
            bearer(back_ends.token),
        )
        self._controller: Exchange[ThrottleBatch, ThrottleReplies] = Exchange(
            SpeedControlStub(back_ends.controller).ThrottleBatches, self._deadline_s
        )
        self.server_id = ""
        """Of the inference server that answered last."""
        self.useful_streams = 0

    def ask(self, questions: Questions) -> list[Answers]:
        """Ask both at once, and wait for both, until the deadline at the most."""
        count = len(questions.frames.frames)
        questions.frames.frames[0].budget_s = self._deadline_s
        self._inference.send(questions.frames)
        self._controller.send(questions.motions)
        steers: Sequence[SteerReply | None] = [None] * count
        speeds: Sequence[ThrottleReply | None] = [None] * count
        faults = []
        try:
            steers = self._steers()
        except FrameFault as error:
            faults.append(FrameFault(f"inference_{error.cause}", str(error)))
        try:
            speeds = self._controller.receive().replies
        except FrameFault as error:
            faults.append(FrameFault(f"controller_{error.cause}", str(error)))
        pairs = zip(steers, speeds, strict=True)
        return [_answers(steer, speed, tuple(faults)) for steer, speed in pairs]

    def close(self) -> None:
        self._inference.close()
        self._controller.close()

    def _steers(self) -> Sequence[SteerReply]:
        message = self._inference.receive()
        self.server_id = message.server_id
        self.useful_streams = message.useful_streams
        if not message.is_trusted:
            _warn_of_distrust(message.server_id)
        return message.replies


def _answers(
    steer: SteerReply | None, speed: ThrottleReply | None, faults: tuple[FrameFault, ...]
) -> Answers:
    if steer is not None and steer.refusal:
        faults += (FrameFault(_CAUSES.get(steer.refusal, "model_failed"), steer.detail),)
    if speed is not None and speed.refusal:
        faults += (FrameFault("bad_telemetry", speed.refusal),)
    return Answers(steer, speed, faults)


@functools.lru_cache(maxsize=64)
def _warn_of_distrust(server_id: str) -> None:
    log.warning(
        "the inference server does not have this gateway's token, so these cars can neither pass a"
        " model nor roll one back; give both the same --token"
    )
