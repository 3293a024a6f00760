"""The gateway's two back ends, and one car's open streams to them."""

import secrets
from dataclasses import dataclass

import grpc

from clonedrive_core.plumbing.errors import FrameFault
from clonedrive_core.plumbing.rpc.stream import Exchange
from clonedrive_protos import steering_pb2
from clonedrive_protos.speed_pb2 import ThrottleReply, ThrottleRequest
from clonedrive_protos.speed_pb2_grpc import SpeedControlStub
from clonedrive_protos.steering_pb2 import RoadReading, SteerReply, SteerRequest
from clonedrive_protos.steering_pb2_grpc import SteeringStub

_CAUSES = {
    steering_pb2.REFUSAL_BAD_IMAGE: "bad_image",
    steering_pb2.REFUSAL_OVERLOADED: "inference_overloaded",
    steering_pb2.REFUSAL_LATE: "inference_late",
}


@dataclass(frozen=True)
class BackEnds:
    inference: grpc.Channel
    controller: grpc.Channel
    deadline_s: float


@dataclass(frozen=True)
class Answers:
    steer: SteerReply | None
    speed: ThrottleReply | None
    faults: list[FrameFault]
    road: RoadReading | None = None
    """Also for a frame on which the model failed."""


class CarLink:
    def __init__(self, back_ends: BackEnds) -> None:
        self._car = secrets.token_hex(8)  # Unique among gateways that share a controller.
        self._deadline_s = back_ends.deadline_s
        self._inference: Exchange[SteerRequest, SteerReply] = Exchange(
            SteeringStub(back_ends.inference).SteerStream, back_ends.deadline_s
        )
        self._controller: Exchange[ThrottleRequest, ThrottleReply] = Exchange(
            SpeedControlStub(back_ends.controller).ThrottleStream, back_ends.deadline_s
        )

    def ask(self, jpeg: bytes, motion: ThrottleRequest, frame: SteerRequest) -> Answers:
        """Ask both at once, and wait for both, until the deadline at the most.

        `frame` holds whatever else the inference server is to be told.
        """
        frame.jpeg = jpeg
        frame.budget_s = self._deadline_s
        frame.car = self._car
        motion.car = self._car
        self._inference.send(frame)
        self._controller.send(motion)
        steer = None
        speed = None
        faults = []
        try:
            steer = self._inference.receive()
        except FrameFault as error:
            faults.append(FrameFault(f"inference_{error.cause}", str(error)))
        try:
            speed = self._controller.receive()
        except FrameFault as error:
            faults.append(FrameFault(f"controller_{error.cause}", str(error)))
        road = steer.road if steer is not None and steer.HasField("road") else None
        if steer is not None and steer.refusal:
            faults.append(FrameFault(_CAUSES.get(steer.refusal, "model_failed"), steer.detail))
            steer = None
        return Answers(steer, speed, faults, road)

    def close(self) -> None:
        self._inference.close()
        self._controller.close()
