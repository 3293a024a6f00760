"""The Steering service of protos/steering.proto."""

from collections.abc import Iterator

import grpc

from inference_server.engine import Engine, Stream, deadline_of, refusal_of
from plumbing.errors import UserError
from protos.steering_pb2 import SteerReply, SteerRequest
from protos.steering_pb2_grpc import SteeringServicer


class SteeringService(SteeringServicer):
    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def Steer(self, request: SteerRequest, context: grpc.ServicerContext) -> SteerReply:
        reply = SteerReply()
        try:
            self._engine.answer(request, deadline_of(context, request.budget_s), Stream(), reply)
        except UserError as error:
            context.abort(refusal_of(error).status, str(error))
        return reply

    def SteerStream(
        self, requests: Iterator[SteerRequest], context: grpc.ServicerContext
    ) -> Iterator[SteerReply]:
        stream = Stream()
        reply = SteerReply()
        for request in requests:
            try:
                self._engine.answer(request, deadline_of(context, request.budget_s), stream, reply)
            except UserError as error:
                reply.refusal = refusal_of(error).in_stream
                reply.detail = str(error)
            yield reply
            reply = SteerReply()
            self._engine.read_road_late(stream, reply)
