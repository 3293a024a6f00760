"""A WebSocket inside a WSGI request. `websockets` shakes hands, unmasks and writes the frames.

Only their headers are read here. The simulator cuts each event into about 19 fragments, and the
library's parser took a third of the gateway's time over them.
"""

import socket
import struct
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from websockets.datastructures import Headers
from websockets.frames import Close, CloseCode, Frame, Opcode
from websockets.http11 import Request
from websockets.server import ServerProtocol
from websockets.speedups import apply_mask

from clonedrive_core.plumbing.files import MEGABYTE

MAX_MESSAGE_BYTES = 2 * MEGABYTE
_MAX_FRAGMENT_BYTES = 32 * MEGABYTE
_STUB_BYTES = 32

# A frame's header, from RFC 6455, section 5.2.
_FINAL = 0x80
_KIND = 0x7F  # The opcode, and three bits that must be 0.
_MASKED = 0x80
_LENGTH = 0x7F
_LONG_LENGTHS = {126: struct.Struct("!H"), 127: struct.Struct("!Q")}
_LONGEST_CONTROL_BYTES = 125
_MASK_BYTES = 4
_CONTINUATION = Opcode.CONT.value


class WebSocket:
    """Raises `OSError` once the connection has failed. For one thread at a time."""

    def __init__(self, connection: socket.socket) -> None:
        self.connection = connection
        self.messages: deque[str] = deque()
        """Those that `read` has completed. One that is too large is cut to a stub, which still
        says what event it was."""
        self.is_closed = False
        """Nothing more will be read."""
        self._has_said_goodbye = False
        self._unread = bytearray()
        self._message = bytearray()
        self._size_bytes = 0
        self._kind: int | None = None
        """The opcode of the message under way."""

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
        self._unread += data
        del self._unread[: self._take_frames(self._unread)]
        self.is_closed = self.is_closed or not data

    def send(self, message: str) -> None:
        self._send(Opcode.TEXT, message.encode())

    def close(self, code: CloseCode = CloseCode.NORMAL_CLOSURE) -> None:
        self.is_closed = True
        with suppress(OSError):
            self._send(Opcode.CLOSE, Close(code, "").serialize())
        self._has_said_goodbye = True

    def _take_frames(self, data: bytearray) -> int:
        """Take each whole frame. Return how many bytes those were."""
        at = 0
        while len(data) - at >= 2 and not self.is_closed:
            first = data[at]
            second = data[at + 1]
            mask_at = at + 2
            length = second & _LENGTH
            if long_length := _LONG_LENGTHS.get(length):
                if len(data) < mask_at + long_length.size:
                    break
                (length,) = long_length.unpack_from(data, mask_at)
                mask_at += long_length.size
            start = mask_at + _MASK_BYTES
            if not second & _MASKED:
                self.close(CloseCode.PROTOCOL_ERROR)
            elif length > _MAX_FRAGMENT_BYTES:
                self.close(CloseCode.MESSAGE_TOO_BIG)
            elif len(data) < start + length:
                break
            else:
                at = start + length
                self._take(
                    first & _KIND, first & _FINAL, apply_mask(data[start:at], data[mask_at:start])
                )
        return at

    def _take(self, kind: int, is_final: int, payload: bytes) -> None:
        if kind != _CONTINUATION or self._kind is None:
            if kind not in (Opcode.TEXT, Opcode.BINARY) or self._kind is not None:
                self._take_control(kind, is_final, payload)
                return
            self._kind = kind
        self._size_bytes += len(payload)
        self._message += payload
        if self._size_bytes > MAX_MESSAGE_BYTES:
            del self._message[_STUB_BYTES:]
        if is_final:
            is_text = self._kind == Opcode.TEXT
            self.messages.append(self._message.decode(errors="replace") if is_text else "")
            self._message = bytearray()
            self._size_bytes = 0
            self._kind = None

    def _take_control(self, kind: int, is_final: int, payload: bytes) -> None:
        is_control = kind in (Opcode.PING, Opcode.PONG, Opcode.CLOSE)
        if not (is_control and is_final and len(payload) <= _LONGEST_CONTROL_BYTES):
            self.close(CloseCode.PROTOCOL_ERROR)
        elif kind == Opcode.PING:
            self._send(Opcode.PONG, payload)
        elif kind == Opcode.CLOSE:
            self.close()

    def _send(self, opcode: Opcode, payload: bytes) -> None:
        if self._has_said_goodbye:
            raise ConnectionError("the connection has closed")
        try:
            self.connection.sendall(Frame(opcode, payload).serialize(mask=False))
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
