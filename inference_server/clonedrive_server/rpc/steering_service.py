"""The Steering service of protos/clonedrive_protos/steering.proto."""

from collections.abc import Iterator

import grpc

from clonedrive_core.plumbing.errors import UserError
from clonedrive_protos.steering_pb2 import SteerReply, SteerRequest
from clonedrive_protos.steering_pb2_grpc import SteeringServicer
from clonedrive_server.engine import Engine, Stream, deadline_of, refusal_of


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
