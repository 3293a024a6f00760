"""One car's Socket.IO connection, for the simulator's client of 2016 and for today's.

python-socketio's server ignores a client that never joins a namespace and sends the pings itself,
as the simulator's does. So the session is kept here, and the library reads and writes the packets.
"""

import json
import re
import secrets
import time
from contextlib import suppress

from socketio import packet

from clonedrive_gateway.driving.drive import Drive
from clonedrive_gateway.driving.fleet import Fleet
from clonedrive_gateway.driving.telemetry import RESEARCH_FIELDS, steer_payload
from clonedrive_gateway.transport.websocket import MAX_MESSAGE_BYTES, WebSocket
from clonedrive_gateway.transport.workers import Worker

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


class SocketIoSession:
    def __init__(
        self, socket: WebSocket, fleet: Fleet, worker: Worker, ping_every_s: float = _PING_EVERY_S
    ) -> None:
        self._socket = socket
        self._fleet = fleet
        self._worker = worker
        self._ping_every_s = ping_every_s
        self._id = secrets.token_urlsafe(15)
        self._is_first_word_owed = True
        self._drive: Drive | None = None

    def run(self) -> None:
        """Serve until the connection ends.

        A car's events are answered in order, on its own thread.
        """
        try:
            with suppress(OSError):
                self._greet()
                self._listen()
        finally:
            self._leave()

    def _greet(self) -> None:
        terms = {
            "sid": self._id,
            "upgrades": [],
            "pingInterval": round(1000 * self._ping_every_s),
            "pingTimeout": round(1000 * _PATIENCE_S),
            "maxPayload": MAX_MESSAGE_BYTES,
        }
        self._socket.send(_OPEN + json.dumps(terms, separators=(",", ":")))

    def _listen(self) -> None:
        opened_s = time.monotonic()
        heard_s = opened_s
        pinged_s = opened_s
        while (now_s := time.monotonic()) - heard_s < self._ping_every_s + _PATIENCE_S:
            if now_s - pinged_s >= self._ping_every_s:
                pinged_s = now_s
                self._socket.send(_PING)
            wait_s = self._ping_every_s / 5
            if self._is_first_word_owed:
                wait_s = min(wait_s, _SPEAK_FIRST_AFTER_S / 5)
            try:
                message = self._socket.receive(wait_s)
            except TimeoutError:
                if self._is_first_word_owed and time.monotonic() - opened_s >= _SPEAK_FIRST_AFTER_S:
                    self._speak_first()
                continue
            heard_s = time.monotonic()
            if message is None or message == _CLOSE:
                return
            if message == _PING:
                self._socket.send(_PONG)
            elif message.startswith(_MESSAGE):
                self._is_first_word_owed = False
                self._on_packet(message[1:])

    def _speak_first(self) -> None:
        self._is_first_word_owed = False
        self._send(packet.EVENT, ["steer", steer_payload(0.0, 0.0) | RESEARCH_FIELDS])

    def _on_packet(self, text: str) -> None:
        try:
            received = packet.Packet(encoded_packet=text)
        except (ValueError, TypeError, LookupError, RecursionError):
            if not _TELEMETRY.match(text):
                return
            received = packet.Packet(packet.EVENT, _MALFORMED)
        kind = received.packet_type
        data = received.data
        if not text or received.namespace not in (None, "/"):
            return
        if kind == packet.DISCONNECT:
            self._leave()
        elif kind in (packet.CONNECT, packet.EVENT) and self._drive is None:
            self._join()
        if self._drive and kind == packet.EVENT and isinstance(data, list) and data:
            self._on_event(self._drive, data, received.id)

    def _on_event(self, drive: Drive, event: list[object], number: int | None) -> None:
        if event[0] != "telemetry":
            drive.note_unknown_event(event[0])
            return
        payload = event[1] if len(event) > 1 else None
        self._send(packet.EVENT, list(self._worker.blocking(lambda: drive.answer(payload))))
        if number is not None:
            self._send(packet.ACK, [], number)

    def _join(self) -> None:
        self._drive = self._fleet.join()
        if self._drive:
            self._send(packet.CONNECT, {"sid": self._id})
        else:
            self._send(packet.CONNECT_ERROR, {"message": "the gateway has too many cars"})

    def _leave(self) -> None:
        drive = self._drive
        self._drive = None
        if drive:
            self._worker.blocking(lambda: self._fleet.leave(drive))

    def _send(self, kind: int, data: object, number: int | None = None) -> None:
        self._socket.send(_MESSAGE + packet.Packet(kind, data, id=number, binary=False).encode())
