"""Engine.IO's WebSocket driver, rebuilt on the `websockets` protocol core.

The stock drivers unmask the simulator's 19 fragments a frame in pure Python, the threaded one
buffers a message of any size, and Engine.IO 4 ignores the pings that this client sends.
"""

import contextlib
import re
import socket
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from websockets.datastructures import Headers
from websockets.exceptions import InvalidState
from websockets.frames import DATA_OPCODES, Frame, Opcode
from websockets.http11 import Request
from websockets.protocol import State
from websockets.server import ServerProtocol

from plumbing.files import MEGABYTE

MAX_MESSAGE_BYTES = 2 * MEGABYTE
_MAX_FRAGMENT_BYTES = 32 * MEGABYTE
_STUB_BYTES = 32
_PING, _PONG = "2", "3"
# Close, pong, or a Socket.IO packet. Engine.IO drops the connection on most other things.
_WORTH_PASSING_ON = re.compile(r"1$|3$|4[0-2]")


class WebSocket:
    """Follows python-engineio's driver interface: a WSGI app, then `wait`, `send` and `close`."""

    def __init__(
        self,
        handler: Callable[["WebSocket"], object],
        take_socket: Callable[[dict[str, Any]], socket.socket],
        send_lock: AbstractContextManager[object],
    ) -> None:
        self._handler, self._take_socket, self._send_lock = handler, take_socket, send_lock
        self._protocol = ServerProtocol(state=State.OPEN, max_size=(None, _MAX_FRAGMENT_BYTES))
        self._frames: deque[Frame] = deque()

    def __call__(self, environ: dict[str, Any], start_response: object) -> list[bytes]:
        self.socket = self._take_socket(environ)  # Engine.IO sets its timeout, by this name.
        headers = Headers(
            (key.removeprefix("HTTP_").replace("_", "-"), value)
            for key, value in environ.items()
            if key.startswith(("HTTP_SEC_WEBSOCKET", "HTTP_UPGRADE", "HTTP_CONNECTION"))
        )
        response = ServerProtocol().accept(Request("/", headers))
        with contextlib.suppress(OSError):
            self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.socket.sendall(response.serialize())
        if response.status_code != 101:
            self._hang_up()
        self._handler(self)  # Also after a refusal: it is what ends the Engine.IO session.
        self._hang_up()
        return []

    def wait(self) -> str | None:
        """The next Engine.IO packet; None once the connection has ended."""
        while (message := self._next_message()) is not None:
            if message == _PING:
                self.send(_PONG)
            elif _WORTH_PASSING_ON.match(message):
                return message
        return None

    def send(self, message: str) -> None:
        with self._send_lock:
            try:
                self._protocol.send_text(message.encode())
            except InvalidState as error:
                raise OSError("the connection has closed") from error
            self._flush()

    def close(self) -> None:
        with self._send_lock, contextlib.suppress(InvalidState, OSError):
            self._protocol.send_close(1000)
            self._flush()
        self._hang_up()

    def _next_message(self) -> str | None:
        """One that is too large is cut to a stub, which still says what event it was."""
        message, size_bytes, is_text = bytearray(), 0, False
        while frame := self._next_data_frame():
            is_text = is_text or frame.opcode is Opcode.TEXT
            size_bytes += len(frame.data)
            message += frame.data
            if size_bytes > MAX_MESSAGE_BYTES:
                del message[_STUB_BYTES:]
            if frame.fin:
                return message.decode(errors="replace") if is_text else ""
        return None

    def _next_data_frame(self) -> Frame | None:
        while not self._frames:
            if self._protocol.state is not State.OPEN or not (data := self.socket.recv(1 << 16)):
                return None
            with self._send_lock:
                self._protocol.receive_data(data)
                self._flush()  # Its own pongs, and its half of a closing handshake.
            self._frames.extend(
                event
                for event in self._protocol.events_received()
                if isinstance(event, Frame) and event.opcode in DATA_OPCODES
            )
        return self._frames.popleft()

    def _flush(self) -> None:
        if data := b"".join(self._protocol.data_to_send()):
            self.socket.sendall(data)

    def _hang_up(self) -> None:
        with contextlib.suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)
