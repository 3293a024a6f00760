"""A client that talks exactly as the simulator's does.

It claims Engine.IO 4 but speaks the older protocol: it never sends `40`, and it sends the pings.
Its messages leave in small fragments, and its numbers follow a locale.
"""

import base64
import contextlib
import json
import socket
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from websockets.client import ClientProtocol
from websockets.frames import Frame, Opcode
from websockets.protocol import State
from websockets.uri import parse_uri

from clonedrive_core.car.vehicle import FULL_LOCK_DEG
from clonedrive_core.plumbing.network import LOOPBACK, join_address
from clonedrive_core.proving_ground.dotnet import CULTURES

EVENTS_IN_FLIGHT = 2  # As the simulator keeps.
_FRAGMENT_BYTES = 1016  # As the simulator cuts its messages.
_PING_INTERVAL_S = 25.0  # As the simulator pings.


@dataclass(frozen=True)
class TelemetryEvent:
    """What the car reports. A person at the wheel is `None` in its place."""

    jpeg: bytes
    speed_mph: float
    time_s: float | None = None
    """Not the simulator's: lets a simulation outrun the clock."""
    wheel: float | None = None
    """The steering in force; by default the last that was received."""
    map_state: str = ""
    """Not the simulator's: JSON for the live page's map."""
    is_test: bool = False
    """Not the simulator's: a load test's frame, which must not count as driving."""


@dataclass(frozen=True)
class Command:
    steering: float
    throttle: float


class SimulatorClient:
    """Raises `OSError` when the connection fails, ends or times out."""

    def __init__(
        self, port: int, host: str = LOOPBACK, locale: str = "en-US", timeout_s: float = 10.0
    ) -> None:
        self._culture = CULTURES[locale]
        self._last = Command(0.0, 0.0)
        self._inbox: deque[str] = deque()
        self._ping_at_s = float("inf")
        self._has_joined = False
        self.pongs = 0
        address = f"ws://{join_address(host, port)}/socket.io/?EIO=4&transport=websocket"
        self._protocol = ClientProtocol(parse_uri(address))
        self.socket = socket.create_connection((host, port), timeout_s)
        try:
            self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._protocol.send_request(self._protocol.connect())
            self._flush()
            while self._protocol.state is State.CONNECTING:
                self._read()
            self.send_text("2")
        except OSError:
            self.socket.close()
            raise

    def __enter__(self) -> "SimulatorClient":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def drive(self, look: Callable[[], TelemetryEvent | None]) -> Iterator[Command | None]:
        """The simulator's loop: two events on opening, then one for each reply."""
        for _ in range(EVENTS_IN_FLIGHT):
            self.send(look())
        while True:
            yield self.receive()
            self.send(look())

    def send(self, telemetry: TelemetryEvent | None) -> None:
        self.socket.sendall(self.pack(telemetry))

    def pack(self, telemetry: TelemetryEvent | None) -> bytes:
        """A telemetry event as it goes over the wire."""
        if telemetry is None:
            return self._frames('42["telemetry",{}]')
        numbers = {
            "steering_angle": (self._last.steering if telemetry.wheel is None else telemetry.wheel)
            * FULL_LOCK_DEG,
            "throttle": self._last.throttle,
            "speed": telemetry.speed_mph,
            **({} if telemetry.time_s is None else {"time": telemetry.time_s}),
        }
        fields = "".join(f'"{key}":"{self._culture.format(n)}",' for key, n in numbers.items())
        if telemetry.map_state:
            fields += f'"whereabouts":{json.dumps(telemetry.map_state)},'
        if telemetry.is_test:
            fields += '"is_test":"1",'
        image = base64.b64encode(telemetry.jpeg).decode()
        return self._frames(f'42["telemetry",{{{fields}"image":"{image}"}}]')

    def send_text(self, message: str) -> None:
        self.socket.sendall(self._frames(message))

    def receive(self) -> Command | None:
        """The next reply: a command for `steer`, and None for `manual`."""
        while True:
            if time.monotonic() > self._ping_at_s:
                self._ping_at_s = float("inf")
                self.send_text("2")
            message = self._next_message()
            if message == "2":
                self.send_text("3")
            elif message == "3":
                self.pongs += 1
                self._ping_at_s = time.monotonic() + _PING_INTERVAL_S
            elif message.startswith("42"):
                event, fields = json.loads(message[2:])
                if event == "manual":
                    return None
                if event == "steer" and not self._is_for_a_waiting_fork(fields):
                    values = (
                        self._culture.parse(fields[k]) for k in ("steering_angle", "throttle")
                    )
                    self._last = Command(*values)
                    return self._last

    def skip_until(self, opening: str) -> None:
        """Pass over every message up to one that begins so."""
        while not self._next_message().startswith(opening):
            pass
        self._ping_at_s = time.monotonic() + _PING_INTERVAL_S

    def close(self) -> None:
        with contextlib.suppress(OSError):
            if self._protocol.state is State.OPEN:
                self._protocol.send_close(1000)
                self._flush()
        self.socket.close()

    def _next_message(self) -> str:
        while not self._inbox:
            self._read()
        message = self._inbox.popleft()
        if message.startswith("40"):
            self._has_joined = True
        return message

    def _is_for_a_waiting_fork(self, fields: dict[str, str]) -> bool:
        """Our gateway says this to a car that is silent for its first second. It is no reply."""
        return not self._has_joined and "max_laps" in fields

    def _frames(self, message: str) -> bytes:
        data = message.encode()
        return b"".join(
            Frame(
                Opcode.CONT if start else Opcode.TEXT,
                data[start : start + _FRAGMENT_BYTES],
                fin=start + _FRAGMENT_BYTES >= len(data),
            ).serialize(mask=True)
            for start in range(0, max(len(data), 1), _FRAGMENT_BYTES)
        )

    def _read(self) -> None:
        data = self.socket.recv(1 << 16)
        if not data:
            raise ConnectionError("the gateway closed the connection")
        self._protocol.receive_data(data)
        if self._protocol.handshake_exc:
            raise ConnectionError(f"no WebSocket: {self._protocol.handshake_exc}")
        self._flush()
        self._inbox.extend(
            bytes(event.data).decode()
            for event in self._protocol.events_received()
            if isinstance(event, Frame) and event.opcode is Opcode.TEXT
        )

    def _flush(self) -> None:
        if data := b"".join(self._protocol.data_to_send()):
            self.socket.sendall(data)
