"""Today's python-socketio, taught to talk to the simulator's client of 2016."""

import re
from typing import Any

import socketio

from sim_gateway.fleet import Fleet
from sim_gateway.heartbeat import Heartbeat
from sim_gateway.websocket import MAX_MESSAGE_BYTES, WebSocket
from sim_gateway.workers import Worker

_TELEMETRY = re.compile(r'2\d*\[\s*"telemetry"')
_MALFORMED = "malformed"  # Any payload but an object earns a safe reply.


class SocketIoEdge(socketio.Server):  # type: ignore[misc]
    def __init__(self, fleet: Fleet, worker: Worker) -> None:
        super().__init__(
            async_mode=worker.async_mode,
            async_handlers=False,  # A car's events are answered in order, on its own thread.
            transports=["websocket"],
            cors_allowed_origins=[],  # `browser_guard` has checked the origin, more strictly.
            max_http_buffer_size=MAX_MESSAGE_BYTES,
            # A simulator in the background or on a breakpoint may be silent for long.
            ping_timeout=120,
        )
        self._fleet, self._worker = fleet, worker
        self._heartbeats: dict[str, Heartbeat] = {}
        self.eio._async = self.eio._async | {
            "websocket": lambda handler, _: WebSocket(
                handler, worker.take_socket, worker.new_lock()
            )
        }
        self.on("connect", self._on_connect)
        self.on("telemetry", self._on_telemetry)
        self.on("disconnect", self._on_disconnect)

    def _handle_eio_connect(self, eio_sid: str, environ: dict[str, Any]) -> None:
        self._heartbeats[eio_sid] = Heartbeat(self.eio.sockets[eio_sid])
        super()._handle_eio_connect(eio_sid, environ)

    def _handle_eio_disconnect(self, eio_sid: str, reason: str) -> None:
        if heartbeat := self._heartbeats.pop(eio_sid, None):
            heartbeat.stop()
        super()._handle_eio_disconnect(eio_sid, reason)

    def _handle_eio_message(self, eio_sid: str, data: str) -> None:
        # The simulator never joins the namespace, and its events would be ignored.
        if data.startswith("2") and not self.manager.sid_from_eio_sid(eio_sid, "/"):
            self._handle_connect(eio_sid, "/", None)
        try:
            super()._handle_eio_message(eio_sid, data)
        except (ValueError, TypeError, LookupError, RecursionError):
            if _TELEMETRY.match(data):
                self._on_telemetry(self.manager.sid_from_eio_sid(eio_sid, "/"), _MALFORMED)

    def _on_connect(self, sid: str, environ: dict[str, Any], auth: object = None) -> bool:
        return self._fleet.join(sid)

    def _on_telemetry(self, sid: str, payload: object = None, *_: object) -> None:
        if drive := self._fleet.drive_of(sid):
            event, reply = self._worker.blocking(lambda: drive.answer(payload))
            self.emit(event, reply, to=sid)

    def _on_disconnect(self, sid: str, reason: object = None) -> None:
        self._worker.blocking(lambda: self._fleet.leave(sid))
