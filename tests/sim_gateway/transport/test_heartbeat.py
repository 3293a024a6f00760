import socket

from websockets.frames import Frame, Opcode

from clonedrive_core.plumbing.rpc.client import open_channel
from clonedrive_gateway.driving.back_ends import BackEnds
from clonedrive_gateway.transport.lanes import Lanes
from clonedrive_gateway.transport.socketio_session import SocketIoSession
from clonedrive_gateway.transport.websocket import WebSocket


def test_a_client_that_answers_is_pinged_again_and_again(held):
    ours, theirs = (held.enter_context(end) for end in socket.socketpair())
    # No car joins, so neither a fleet nor a back end is needed.
    session = SocketIoSession(WebSocket(ours), None, is_trusted=True, ping_every_s=0.05)
    nowhere = held.enter_context(open_channel("127.0.0.1:1"))
    Lanes(BackEnds(nowhere, nowhere, deadline_s=1, token=None)).admit(session)
    theirs.settimeout(30)
    incoming = held.enter_context(theirs.makefile("rb"))

    def receive():
        return incoming.read(incoming.read(2)[1])

    assert b'"pingInterval":50' in receive()
    for answer in (b"3", b"3", b"1"):  # Pong, pong and close.
        assert receive() == b"2"
        theirs.sendall(Frame(Opcode.TEXT, answer).serialize(mask=True))
    assert session.has_ended.wait(30)
