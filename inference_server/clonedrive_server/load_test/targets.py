"""What a load test can be aimed at, and the frames it sends."""

import http.client
import json
from collections import Counter
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from clonedrive_core.plumbing.errors import FrameFault, UserError
from clonedrive_core.plumbing.network import split_address
from clonedrive_core.plumbing.rpc.client import as_user_errors, is_serving, open_channel
from clonedrive_core.plumbing.rpc.stream import Exchange
from clonedrive_core.proving_ground.simulation.expert import expert_frames
from clonedrive_core.proving_ground.simulator_client import SimulatorClient, TelemetryEvent
from clonedrive_core.recording.frames import encode_jpeg
from clonedrive_core.recording.reader import open_recording
from clonedrive_protos.models_pb2 import ListRequest
from clonedrive_protos.models_pb2_grpc import ModelsStub
from clonedrive_protos.steering_pb2 import Refusal, StageTimes, SteerReply, SteerRequest
from clonedrive_protos.steering_pb2_grpc import SteeringStub
from clonedrive_server.load_test.runner import Counts

_FRAMES = 200
_TIMEOUT_S = 2.0  # Eight times the gateway's deadline, so that slow replies are still timed.
_LOAD_TIMEOUT_S = 60.0
_SPEED_MPH = 15.0
_OURS = "clonedrive_gateway_"


def load_frames(recording_path: Path | None) -> list[bytes]:
    """Return JPEGs from a recording, or else from a drive on the built-in track."""
    if recording_path is not None:
        recording = open_recording(recording_path)
        recording.require_frames("send")
        jpegs = [recording.jpeg(row) or b"" for row, _ in recording.sample_frames(_FRAMES)]
        if not jpegs:
            raise UserError(f"{recording_path} has no readable centre image")
        return jpegs
    return list(map(encode_jpeg, islice(expert_frames("gentle", _SPEED_MPH, 0.2), _FRAMES)))


class ServerTarget:
    """An inference server under test.

    Each client is a stream. The stored `model` answers, or the active one.
    """

    def __init__(self, servers: str, tls_authority: Path | None = None, model: str = "") -> None:
        self._servers = servers
        self._channel = open_channel(servers, tls_authority)
        self._model = model
        if not is_serving(self._channel, _TIMEOUT_S):
            raise UserError(f"cannot reach the inference server at {servers}; is it running?")

    def model_and_device(self, jpeg: bytes) -> tuple[str, str]:
        """Ask which model answers, and where it runs. That also has the server load it."""
        with as_user_errors(f"the inference server at {self._servers}"):
            if not self._model:
                catalogue = ModelsStub(self._channel).List(ListRequest(), timeout=_LOAD_TIMEOUT_S)
                return catalogue.active, catalogue.device
            request = SteerRequest(jpeg=jpeg, model=self._model, is_test=True)
            reply = SteeringStub(self._channel).Steer(request, timeout=_LOAD_TIMEOUT_S)
        return reply.model, reply.times.device

    def connect(self) -> "_Stream":
        return _Stream(Exchange(SteeringStub(self._channel).SteerStream, _TIMEOUT_S), self._model)

    def counts(self) -> Counts:
        return Counts(Counter())


class _Stream:
    def __init__(self, exchange: Exchange[SteerRequest, SteerReply], model: str) -> None:
        self._exchange = exchange
        self._model = model

    def call(self, jpeg: bytes) -> StageTimes | None:
        self._exchange.send(SteerRequest(jpeg=jpeg, model=self._model, is_test=True))
        reply = self._exchange.receive()
        if reply.refusal:
            cause = Refusal.Name(reply.refusal).removeprefix("REFUSAL_").lower()
            raise FrameFault(cause, reply.detail)
        return reply.times if reply.HasField("times") else None

    def close(self) -> None:
        self._exchange.close()


class GatewayTarget:
    """A gateway under test, or a plain drive.py. Each client is a car."""

    def __init__(self, address: str, is_test: bool = True) -> None:
        """The gateway neither records a test's frames nor counts them as driving."""
        self._is_test = is_test
        self._address = address
        self._host, self._port = split_address(address)
        self._events: dict[bytes, bytes] = {}

    def connect(self) -> "_Car":
        try:
            return _Car(self._host, self._port, self._events, self._is_test)
        except OSError as error:
            raise UserError(
                f"cannot reach the gateway at {self._address}; is it running? To test an inference"
                " server alone, name it with --server"
            ) from error

    def model_and_device(self, jpeg: bytes) -> tuple[str, str]:
        with suppress(ValueError, TypeError, KeyError):
            catalogue = json.loads(self._get("/api/services"))["inference"]
            return catalogue["active"], catalogue["device"]
        return f"the program at {self._address}", ""

    def counts(self) -> Counts:
        """A fail-safe reply looks like any other, so the gateway's own count is read."""
        errors = Counter[str]()
        readings = None
        lines = (line for line in self._get("/metrics").splitlines() if line.startswith(_OURS))
        for family in text_string_to_metric_families("\n".join(lines)):
            for sample in family.samples:
                if sample.name == f"{_OURS}errors_total":
                    errors[sample.labels["cause"]] = int(sample.value)
                elif sample.name == f"{_OURS}test_road_readings_total" and self._is_test:
                    readings = sample.value
        return Counts(errors, readings)

    def _get(self, route: str) -> str:
        connection = http.client.HTTPConnection(self._host, self._port, timeout=5 * _TIMEOUT_S)
        with closing(connection), suppress(OSError, http.client.HTTPException):
            connection.request("GET", route)
            response = connection.getresponse()
            if response.status == http.HTTPStatus.OK:
                return response.read().decode(errors="replace")
        return ""


class _Car:
    def __init__(self, host: str, port: int, events: dict[bytes, bytes], is_test: bool) -> None:
        self._is_test = is_test
        self._events = events
        self._address = host, port
        self._client: SimulatorClient | None = self._connect()

    def call(self, jpeg: bytes) -> None:
        try:
            self._client = self._client or self._connect()
            if jpeg not in self._events:  # Packing is the simulator's cost, and not the stack's.
                event = TelemetryEvent(jpeg, _SPEED_MPH, wheel=0, is_test=self._is_test)
                self._events[jpeg] = self._client.pack(event)
            self._client.socket.sendall(self._events[jpeg])
            self._client.receive()
        except OSError as error:
            self.close()
            raise FrameFault("down", str(error)) from error
        except (ValueError, LookupError, TypeError) as error:
            raise FrameFault("bad_reply", str(error)) from error

    def _connect(self) -> SimulatorClient:
        host, port = self._address
        client = SimulatorClient(port, host, timeout_s=5 * _TIMEOUT_S)
        client.skip_until("3")  # Most scripts send a command on connecting, which is no reply.
        return client

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None
