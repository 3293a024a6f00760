import socket
import threading

from websockets.frames import Frame, Opcode

from clonedrive_gateway.transport.socketio_session import SocketIoSession
from clonedrive_gateway.transport.websocket import WebSocket
from clonedrive_gateway.transport.workers import Threads


def test_a_client_that_answers_is_pinged_again_and_again(held):
    ours, theirs = (held.enter_context(end) for end in socket.socketpair())
    # No car joins, so no fleet is needed.
    session = threading.Thread(target=SocketIoSession(WebSocket(ours), None, Threads(), 0.05).run)
    session.start()
    theirs.settimeout(30)
    incoming = held.enter_context(theirs.makefile("rb"))

    def receive():
        return incoming.read(incoming.read(2)[1])

    assert b'"pingInterval":50' in receive()
    for answer in (b"3", b"3", b"1"):  # Pong, pong and close.
        assert receive() == b"2"
        theirs.sendall(Frame(Opcode.TEXT, answer).serialize(mask=True))
    session.join(30)
    assert not session.is_alive()
