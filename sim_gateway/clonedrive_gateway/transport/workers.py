"""The gateway's two HTTP servers: Werkzeug's on threads, and eventlet's. Cars run on lanes."""

import logging
import socket
import threading
import warnings
from collections.abc import Callable
from typing import Any, Protocol, TypeVar
from wsgiref.types import WSGIApplication

from werkzeug.serving import make_server

from clonedrive_core.plumbing.lifecycle import StopRequest
from clonedrive_gateway.settings import WorkerName

T = TypeVar("T")

_EVENTLET_THREADS = 64
_EVENTLET_POLL_S = 0.5


class Worker(Protocol):
    def blocking(self, work: Callable[[], T]) -> T:
        """Run something that waits on gRPC, without holding up other connections."""

    def take_socket(self, environ: dict[str, Any]) -> socket.socket: ...

    def lend_socket(self, environ: dict[str, Any]) -> socket.socket:
        """Take the request's socket, in a form that a lane's thread can use."""

    def wait(self, event: threading.Event) -> None:
        """Wait for as long as it takes, without holding up other connections."""

    def serve(self, app: WSGIApplication, listener: socket.socket, stop: StopRequest) -> None: ...


class Threads:
    def blocking(self, work: Callable[[], T]) -> T:
        return work()

    def take_socket(self, environ: dict[str, Any]) -> socket.socket:
        taken: socket.socket = environ["werkzeug.socket"]
        environ["clonedrive.upgraded"] = True
        return taken

    def lend_socket(self, environ: dict[str, Any]) -> socket.socket:
        return self.take_socket(environ)

    def wait(self, event: threading.Event) -> None:
        event.wait()

    def serve(self, app: WSGIApplication, listener: socket.socket, stop: StopRequest) -> None:
        def respond(environ: dict[str, Any], start_response: Any) -> Any:
            response = app(environ, start_response)
            if "clonedrive.upgraded" in environ:
                raise ConnectionError  # Werkzeug's sign that there is no HTTP response to send.
            return response

        logging.getLogger("werkzeug").setLevel(logging.CRITICAL)
        host, port = listener.getsockname()[:2]
        server = make_server(host, port, respond, threaded=True, fd=listener.fileno())
        threading.Thread(target=server.serve_forever, args=[0.1], daemon=True).start()
        stop.wait()
        server.shutdown()


class Eventlet:
    """Nothing is monkey-patched, as grpcio deadlocks under that: gRPC runs on real threads."""

    def __init__(self) -> None:
        with warnings.catch_warnings(action="ignore"):  # It advises against itself on import.
            import eventlet.greenio
            import eventlet.tpool
            import eventlet.wsgi
        self._eventlet = eventlet
        eventlet.tpool.set_num_threads(_EVENTLET_THREADS)

    def blocking(self, work: Callable[[], T]) -> T:
        result: T = self._eventlet.tpool.execute(work)
        return result

    def take_socket(self, environ: dict[str, Any]) -> socket.socket:
        taken: socket.socket = environ["eventlet.input"].get_socket()
        self._eventlet.wsgi.WSGI_LOCAL.already_handled = True
        return taken

    def lend_socket(self, environ: dict[str, Any]) -> socket.socket:
        green: Any = self.take_socket(environ)
        plain: socket.socket = green.fd
        return plain

    def wait(self, event: threading.Event) -> None:
        while not event.is_set():
            self._eventlet.sleep(_EVENTLET_POLL_S)

    def serve(self, app: WSGIApplication, listener: socket.socket, stop: StopRequest) -> None:
        eventlet = self._eventlet
        quiet = logging.getLogger("eventlet.wsgi")
        quiet.setLevel(logging.ERROR)
        # A copy, as its loop wakes once more at exit, and on Windows fails on a closed socket.
        green = eventlet.greenio.GreenSocket(listener.dup())
        eventlet.spawn(eventlet.wsgi.server, green, app, log=quiet, log_output=False, debug=False)
        while not stop.is_set:
            eventlet.sleep(0.05)


def choose_worker(name: WorkerName) -> Worker:
    return Eventlet() if name == "eventlet" else Threads()
