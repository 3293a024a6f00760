"""Frames for an inference server, as a gateway sends them."""

from clonedrive_core.plumbing.rpc.client import bearer
from clonedrive_protos.steering_pb2 import DrivingReport, SteerRequest
from clonedrive_protos.steering_pb2_grpc import SteeringStub
from tests.support.models import grey_jpeg


def report(sha256="", metres=1, **counts):
    fields = {"monitored_metres": metres, "speed_mph": 20} | counts
    return DrivingReport(model_sha256=sha256, metres=metres, **fields)


def frame(server, jpeg=None, car="first", token=None, **fields):
    fields = {"budget_s": 10, "report": report()} | fields
    request = SteerRequest(jpeg=jpeg or grey_jpeg(), car=car, **fields)
    with server.channel() as channel:
        (reply,) = SteeringStub(channel).SteerStream(iter([request]), metadata=bearer(token))
    return reply
