"""A WebSocket inside a WSGI request, on the `websockets` protocol core."""

import socket
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from websockets.datastructures import Headers
from websockets.exceptions import InvalidState
from websockets.frames import DATA_OPCODES, Frame, Opcode
from websockets.http11 import Request
from websockets.protocol import State
from websockets.server import ServerProtocol

from clonedrive_core.plumbing.files import MEGABYTE

MAX_MESSAGE_BYTES = 2 * MEGABYTE
_MAX_FRAGMENT_BYTES = 32 * MEGABYTE
_STUB_BYTES = 32


class WebSocket:
    """Raises `OSError` once the connection has failed."""

    def __init__(self, connection: socket.socket) -> None:
        self.connection = connection
        self.messages: deque[str] = deque()
        """Those that `read` has completed. One that is too large is cut to a stub, which still
        says what event it was."""
        self.is_closed = False
        self._protocol = ServerProtocol(state=State.OPEN, max_size=(None, _MAX_FRAGMENT_BYTES))
        self._message = bytearray()
        self._size_bytes = 0
        self._is_text = False

    def receive(self, timeout_s: float) -> str | None:
        """Wait for the next message. None is the end, and a `TimeoutError` loses nothing."""
        if self.connection.gettimeout() != timeout_s:
            self.connection.settimeout(timeout_s)
        while not (self.messages or self.is_closed):
            self.read()
        return self.messages.popleft() if self.messages else None

    def read(self) -> None:
        """Read from the socket once."""
        data = self.connection.recv(1 << 16)
        if data:
            self._protocol.receive_data(data)
            self._flush()  # Its own pongs, and its half of a closing handshake.
        for event in self._protocol.events_received():
            if isinstance(event, Frame) and event.opcode in DATA_OPCODES:
                self._take(event)
        self.is_closed = not data or self._protocol.state is not State.OPEN

    def send(self, message: str) -> None:
        try:
            self._protocol.send_text(message.encode())
        except InvalidState as error:
            raise ConnectionError("the connection has closed") from error
        self._flush()

    def close(self) -> None:
        with suppress(InvalidState, OSError):
            self._protocol.send_close(1000)
            self._flush()

    def _take(self, frame: Frame) -> None:
        self._is_text = self._is_text or frame.opcode is Opcode.TEXT
        self._size_bytes += len(frame.data)
        self._message += frame.data
        if self._size_bytes > MAX_MESSAGE_BYTES:
            del self._message[_STUB_BYTES:]
        if frame.fin:
            self.messages.append(self._message.decode(errors="replace") if self._is_text else "")
            self._message = bytearray()
            self._size_bytes = 0
            self._is_text = False

    def _flush(self) -> None:
        if data := b"".join(self._protocol.data_to_send()):
            try:
                self.connection.sendall(data)
            except (TimeoutError, BlockingIOError) as error:  # Part of it may have gone.
                raise ConnectionError("the other end has stopped reading") from error


@contextmanager
def accepting(environ: dict[str, Any], connection: socket.socket) -> Iterator[WebSocket | None]:
    """Answer the request's handshake, and hang up afterwards. None if it was refused."""
    headers = Headers(
        (key.removeprefix("HTTP_").replace("_", "-"), value)
        for key, value in environ.items()
        if key.startswith(("HTTP_SEC_WEBSOCKET", "HTTP_UPGRADE", "HTTP_CONNECTION"))
    )
    response = ServerProtocol().accept(Request("/", headers))
    opened = WebSocket(connection) if response.status_code == 101 else None
    with suppress(OSError):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.sendall(response.serialize())
    try:
        with suppress(OSError):
            yield opened
    finally:
        if opened:
            opened.close()
        with suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)
