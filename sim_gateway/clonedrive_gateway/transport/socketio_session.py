"""One car's Socket.IO connection, for the simulator's client of 2016 and for today's.

python-socketio's server ignores a client that never joins a namespace and sends the pings itself,
as the simulator's does. So the session is kept here, and the library reads and writes the packets.
"""

import json
import re
import secrets
import threading
import time

import msgspec
from socketio import packet

from clonedrive_gateway.driving.drive import Drive, Reply
from clonedrive_gateway.driving.fleet import Fleet
from clonedrive_gateway.driving.telemetry import steer_payload
from clonedrive_gateway.transport.websocket import MAX_MESSAGE_BYTES, WebSocket

# Engine.IO's packets begin with these.
_OPEN = "0"
_CLOSE = "1"
_PING = "2"
_PONG = "3"
_MESSAGE = "4"

_PING_EVERY_S = 25.0  # Engine.IO's usual, and the simulator's own.
_PATIENCE_S = 120.0  # A simulator in the background or on a breakpoint may be silent for long.
# One fork waits for the server's first word. An unasked reply would leave any other simulator with
# one more event in flight for good, but those speak at once.
_SPEAK_FIRST_AFTER_S = 1.0
_TELEMETRY = re.compile(r'2\d*\[\s*"telemetry"')
_MALFORMED = ["telemetry", "malformed"]  # Any payload but an object earns a safe reply.


class _QuickJson:
    """Takes the place of the `json` module in the library's packets, at half of its time."""

    loads = staticmethod(msgspec.json.decode)

    @staticmethod
    def dumps(value: object, **_: object) -> str:
        return msgspec.json.encode(value).decode()


class _Packet(packet.Packet):  # type: ignore[misc]
    json = _QuickJson


class SocketIoSession:
    """It never blocks, so that one lane can serve many. A car that stops reading is dropped."""

    def __init__(
        self,
        websocket: WebSocket,
        fleet: Fleet,
        is_trusted: bool,
        ping_every_s: float = _PING_EVERY_S,
    ) -> None:
        self.socket = websocket.connection
        self.socket.setblocking(False)
        self.drive: Drive | None = None
        self.is_over = False
        self.has_ended = threading.Event()
        self._websocket = websocket
        self._fleet = fleet
        self._is_trusted = is_trusted
        self._ping_every_s = ping_every_s
        self._id = secrets.token_urlsafe(15)
        self._is_first_word_owed = True
        self._opened_s = time.monotonic()
        self._heard_s = self._opened_s
        self._pinged_s = self._opened_s
        self._event: tuple[object, int | None] | None = None
        """The payload that is to be answered next, and the number to acknowledge it by."""
        self._greet()

    def read(self) -> None:
        """Take in what has arrived."""
        self._heard_s = time.monotonic()
        try:
            self._websocket.read()
        except BlockingIOError:
            pass
        except OSError:
            self.is_over = True

    def has_event(self) -> bool:
        """Go through the messages, in order, as far as the next telemetry event."""
        messages = self._websocket.messages
        while self._event is None and messages and not self.is_over:
            self._on_message(messages.popleft())
        if self._event is None and self._websocket.is_closed:
            self.is_over = True
        return self._event is not None

    def next_event(self) -> tuple[Drive, object]:
        assert self.drive
        assert self._event
        return self.drive, self._event[0]

    def reply(self, reply: Reply) -> None:
        assert self._event
        _, number = self._event
        self._event = None
        self._send_packet(packet.EVENT, list(reply))
        if number is not None:
            self._send_packet(packet.ACK, [], number)

    def keep_alive(self) -> None:
        """Call this a few times a second."""
        now_s = time.monotonic()
        if now_s - self._heard_s > self._ping_every_s + _PATIENCE_S:
            self.is_over = True
        if now_s - self._pinged_s >= self._ping_every_s:
            self._pinged_s = now_s
            self._send(_PING)
        if self._is_first_word_owed and now_s - self._opened_s >= _SPEAK_FIRST_AFTER_S:
            self._is_first_word_owed = False
            self._send_packet(
                packet.EVENT, ["steer", steer_payload(0.0, 0.0, is_for_research=True)]
            )

    def end(self) -> None:
        self._leave()
        self.has_ended.set()

    def _greet(self) -> None:
        terms = {
            "sid": self._id,
            "upgrades": [],
            "pingInterval": round(1000 * self._ping_every_s),
            "pingTimeout": round(1000 * _PATIENCE_S),
            "maxPayload": MAX_MESSAGE_BYTES,
        }
        self._send(_OPEN + json.dumps(terms, separators=(",", ":")))

    def _on_message(self, message: str) -> None:
        if message == _CLOSE:
            self.is_over = True
        elif message == _PING:
            self._send(_PONG)
        elif message.startswith(_MESSAGE):
            self._is_first_word_owed = False
            self._on_packet(message[1:])

    def _on_packet(self, text: str) -> None:
        try:
            received = _Packet(encoded_packet=text)
        except (ValueError, TypeError, LookupError, RecursionError):
            if not _TELEMETRY.match(text):
                return
            received = _Packet(packet.EVENT, _MALFORMED)
        kind = received.packet_type
        data = received.data
        if not text or received.namespace not in (None, "/"):
            return
        if kind == packet.DISCONNECT:
            self._leave()
        elif kind in (packet.CONNECT, packet.EVENT) and self.drive is None:
            self._join()
        if not (self.drive and kind == packet.EVENT and isinstance(data, list) and data):
            return
        if data[0] == "telemetry":
            self._event = data[1] if len(data) > 1 else None, received.id
        else:
            self.drive.note_unknown_event(data[0])

    def _join(self) -> None:
        self.drive = self._fleet.join(self._is_trusted)
        if self.drive:
            self._send_packet(packet.CONNECT, {"sid": self._id})
        else:
            self._send_packet(packet.CONNECT_ERROR, {"message": "the gateway has too many cars"})

    def _leave(self) -> None:
        drive = self.drive
        self.drive = None
        if drive:
            self._fleet.leave(drive)

    def _send_packet(self, kind: int, data: object, number: int | None = None) -> None:
        self._send(_MESSAGE + _Packet(kind, data, id=number, binary=False).encode())

    def _send(self, message: str) -> None:
        try:
            self._websocket.send(message)
        except OSError:
            self.is_over = True
