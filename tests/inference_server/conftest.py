from pathlib import Path

import pytest

from clonedrive_protos.steering_pb2 import SteerRequest
from clonedrive_protos.steering_pb2_grpc import SteeringStub
from tests.support.models import grey_jpeg
from tests.support.services import Service


@pytest.fixture
def start_server(held):
    def start(*flags, **options):
        return held.enter_context(
            Service("serve", "--models", Path.cwd() / "store", *flags, **options)
        ).ready()

    return start


@pytest.fixture
def steer():
    """The name of the model that answers, and its steering."""

    def call(server):
        with server.channel() as channel:
            reply = SteeringStub(channel).Steer(SteerRequest(jpeg=grey_jpeg()), timeout=10)
        return reply.model, round(reply.steering, 3)

    return call
