"""What a load test can be aimed at, and the frames it sends."""

import functools
import http.client
from collections import Counter
from itertools import islice
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from plumbing.errors import FrameFault, UserError
from plumbing.network import split_address
from plumbing.rpc.client import is_serving, open_channel
from plumbing.rpc.stream import Exchange
from protos.steering_pb2 import Refusal, SteerReply, SteerRequest
from protos.steering_pb2_grpc import SteeringStub
from proving_ground.simulation.expert import expert_frames
from proving_ground.simulator_client import SimulatorClient, TelemetryEvent
from recording.frames import encode_jpeg
from recording.reader import open_recording

_FRAMES = 200
_TIMEOUT_S = 2.0  # Eight times the gateway's deadline, so that slow replies are still timed.
_SPEED_MPH = 15.0


def load_frames(recording_path: Path | None) -> list[bytes]:
    """From a recording, or else from a drive on the built-in track."""
    if recording_path is not None:
        recording = open_recording(recording_path)
        recording.require_frames("send")
        jpegs = [recording.jpeg(row) or b"" for row, _ in recording.sample_frames(_FRAMES)]
        if not jpegs:
            raise UserError(f"{recording_path} has no readable centre image")
        return jpegs
    return list(map(encode_jpeg, islice(expert_frames("gentle", _SPEED_MPH, 0.2), _FRAMES)))


class ServerTarget:
    """Each client is a stream, as each car is."""

    def __init__(self, servers: str, tls_authority: Path | None = None) -> None:
        self._channel = open_channel(servers, tls_authority)
        if not is_serving(self._channel, _TIMEOUT_S):
            raise UserError(f"cannot reach the inference server at {servers}; is it running?")

    def connect(self) -> "_Stream":
        return _Stream(Exchange(SteeringStub(self._channel).SteerStream, _TIMEOUT_S))

    def hidden_errors(self) -> Counter[str]:
        return Counter()


class _Stream:
    def __init__(self, exchange: Exchange[SteerRequest, SteerReply]) -> None:
        self._exchange = exchange

    def call(self, jpeg: bytes) -> None:
        self._exchange.send(SteerRequest(jpeg=jpeg))
        reply = self._exchange.receive()
        if reply.refusal:
            cause = Refusal.Name(reply.refusal).removeprefix("REFUSAL_").lower()
            raise FrameFault(cause, reply.detail)

    def close(self) -> None:
        self._exchange.close()


class GatewayTarget:
    """Each client is a car."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._host, self._port = split_address(address)
        self._events: dict[bytes, bytes] = {}

    def connect(self) -> "_Car":
        try:
            return _Car(self._host, self._port, self._events)
        except OSError as error:
            raise UserError(
                f"cannot reach the gateway at {self._address}; is it running?"
            ) from error

    def hidden_errors(self) -> Counter[str]:
        """A fail-safe reply looks like any other, so the gateway's own count is read."""
        connection = http.client.HTTPConnection(self._host, self._port, timeout=5 * _TIMEOUT_S)
        try:
            connection.request("GET", "/metrics")
            text = connection.getresponse().read().decode()
        except (OSError, http.client.HTTPException):
            return Counter()
        finally:
            connection.close()
        return Counter(
            {
                sample.labels["cause"]: int(sample.value)
                for family in text_string_to_metric_families(text)
                for sample in family.samples
                if sample.name == "clonedrive_gateway_errors_total"
            }
        )


class _Car:
    def __init__(self, host: str, port: int, events: dict[bytes, bytes]) -> None:
        self._events = events
        self._connect = functools.partial(SimulatorClient, port, host, timeout_s=5 * _TIMEOUT_S)
        self._client: SimulatorClient | None = self._connect()

    def call(self, jpeg: bytes) -> None:
        try:
            self._client = self._client or self._connect()
            if jpeg not in self._events:  # Packing is the simulator's cost, and not the stack's.
                self._events[jpeg] = self._client.pack(TelemetryEvent(jpeg, _SPEED_MPH, wheel=0))
            self._client.socket.sendall(self._events[jpeg])
            self._client.receive()
        except OSError as error:
            self.close()
            raise FrameFault("down", str(error)) from error

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None
