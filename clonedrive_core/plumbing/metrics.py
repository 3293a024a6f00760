"""What all services' metrics share."""

import threading
from http import HTTPStatus
from socketserver import ThreadingTCPServer

import prometheus_client

from clonedrive_core.plumbing.browser_guard import objection
from clonedrive_core.plumbing.network import is_loopback, listen

LATENCY_BUCKETS_S = tuple(
    milliseconds / 1000
    for milliseconds in (
        0.05,
        0.1,
        0.2,
        0.35,
        0.5,
        0.75,
        1,
        1.5,
        2.5,
        5,
        10,
        25,
        50,
        100,
        250,
        1000,
    )
)

prometheus_client.disable_created_metrics()


class _MetricsServer(ThreadingTCPServer):
    daemon_threads = True

    def handle_error(self, request: object, client_address: object) -> None:
        """A scraper that hangs up early deserves no traceback."""


def serve_metrics(host: str, port: int) -> None:
    """The library's own server looks up the host's name, which can take macOS half a minute."""

    class Handler(prometheus_client.MetricsHandler):
        def do_GET(self) -> None:  # noqa: N802
            headers = self.headers.get("Host", ""), self.headers.get("Origin")
            if reason := objection(*headers, is_loopback(host)):
                self.send_error(HTTPStatus.FORBIDDEN, explain=reason)
            else:
                super().do_GET()

    server = _MetricsServer((host, port), Handler, bind_and_activate=False)
    server.socket.close()
    server.socket = listen(host, port)
    threading.Thread(target=server.serve_forever, name="metrics", daemon=True).start()
