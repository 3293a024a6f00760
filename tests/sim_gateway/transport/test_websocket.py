"""Our reading of frames, against what the `websockets` library writes."""

import socket
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st
from websockets.frames import Frame, Opcode

from clonedrive_gateway.transport.websocket import WebSocket

PING = Frame(Opcode.PING, b"there?")
SIZES = st.sampled_from([0, 1, 125, 126, 127, 1016, 65_535, 65_536])


class Wire:
    """A socket that delivers its bytes in the pieces given."""

    def __init__(self, pieces):
        self._pieces = iter(pieces)
        self.sent = b""

    def recv(self, _):
        return next(self._pieces, b"")

    def sendall(self, data):
        self.sent += data


def read_all(pieces):
    websocket = WebSocket(Wire(pieces))
    while not websocket.is_closed:
        websocket.read()
    return list(websocket.messages), websocket.connection.sent


@given(st.lists(st.lists(SIZES, min_size=1, max_size=4), max_size=3), st.data())
def test_messages_survive_any_fragments_and_any_cuts(messages, data):
    wire = b""
    for sizes in messages:
        for at, size in enumerate(sizes):
            opcode = Opcode.CONT if at else Opcode.TEXT
            frame = Frame(opcode, b"%d" % at * size, fin=at == len(sizes) - 1)
            wire += frame.serialize(mask=True) + PING.serialize(mask=True)
    cuts = data.draw(st.sets(st.integers(0, len(wire)), max_size=6)) | {0, 1, 3, len(wire)}
    texts, sent = read_all(wire[start:end] for start, end in pairwise(sorted(cuts)))
    assert texts == ["".join(str(at) * size for at, size in enumerate(m)) for m in messages]
    assert sent == Frame(Opcode.PONG, PING.data).serialize(mask=False) * sum(map(len, messages))


@pytest.mark.parametrize(
    ("wire", "code"),
    [
        (Frame(Opcode.TEXT, b"unmasked").serialize(mask=False), 1002),
        (Frame(Opcode.CONT, b"of nothing").serialize(mask=True), 1002),
        (Frame(Opcode.TEXT, b"begun", fin=False).serialize(mask=True) * 2, 1002),
        (b"\xc1\x80mask", 1002),  # A reserved bit.
        (b"\x81\xff" + (1 << 40).to_bytes(8), 1009),
        (Frame(Opcode.CLOSE, b"").serialize(mask=True), 1000),
    ],
    ids=["unmasked", "no start", "two starts", "reserved", "huge", "goodbye"],
)
def test_a_frame_that_ends_the_connection_is_the_last_to_be_read(wire, code):
    after = Frame(Opcode.TEXT, b"more").serialize(mask=True)
    assert read_all([wire + after]) == ([], b"\x88\x02" + code.to_bytes(2))


def test_a_peer_that_stops_reading_is_not_waited_for(held):
    ours, _ = (held.enter_context(end) for end in socket.socketpair())
    ours.setblocking(False)
    with pytest.raises(ConnectionError, match="stopped reading"):
        WebSocket(ours).send("x" * 50_000_000)
