import threading
from types import SimpleNamespace

import socketio
from websockets.sync.client import connect

from plumbing.network import listen
from sim_gateway.socketio_edge import SocketIoEdge
from sim_gateway.workers import Threads


def test_a_client_that_answers_is_pinged_again_and_again(held):
    worker, stop = Threads(), threading.Event()
    edge = SocketIoEdge(SimpleNamespace(), worker)  # No car joins, so no fleet is needed.
    edge.eio.ping_interval = 0.05
    listener = held.enter_context(listen("127.0.0.1", 0))
    serving = threading.Thread(target=worker.serve, args=(socketio.WSGIApp(edge), listener, stop))
    serving.start()
    held.callback(serving.join)
    held.callback(stop.set)

    url = f"ws://127.0.0.1:{listener.getsockname()[1]}/socket.io/?EIO=4&transport=websocket"
    with connect(url, proxy=None) as client:
        assert client.recv(5).startswith("0{")
        for _ in range(3):
            assert client.recv(5) == "2"
            client.send("3")
