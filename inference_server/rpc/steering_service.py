"""The Steering service of protos/steering.proto."""

from collections.abc import Iterator

import grpc

from inference_server.engine import REFUSALS, Engine, ShadowAnswer, deadline_of
from plumbing.errors import UserError
from protos.steering_pb2 import SteerReply, SteerRequest
from protos.steering_pb2_grpc import SteeringServicer


class SteeringService(SteeringServicer):
    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def Steer(self, request: SteerRequest, context: grpc.ServicerContext) -> SteerReply:
        try:
            return self._answer(request, context, ShadowAnswer())
        except UserError as error:
            context.abort(REFUSALS[type(error)].status, str(error))

    def SteerStream(
        self, requests: Iterator[SteerRequest], context: grpc.ServicerContext
    ) -> Iterator[SteerReply]:
        shadow = ShadowAnswer()
        for request in requests:
            try:
                yield self._answer(request, context, shadow)
            except UserError as error:
                yield SteerReply(refusal=REFUSALS[type(error)].in_stream, detail=str(error))

    def _answer(
        self, request: SteerRequest, context: grpc.ServicerContext, shadow: ShadowAnswer
    ) -> SteerReply:
        deadline_s = deadline_of(context, request.budget_s)
        steering, model = self._engine.steer(request.jpeg, deadline_s, shadow)
        return SteerReply(steering=steering, model=model, shadow_steering=shadow.steering)
