"""Putting the gateway together."""

import logging
from pathlib import Path

import socketio

from plumbing.access import Access
from plumbing.heap import keep_heap_compact
from plumbing.lifecycle import StopRequest
from plumbing.network import join_address, listen
from sim_gateway.back_ends import BackEnds
from sim_gateway.browser_guard import guarded
from sim_gateway.fleet import Fleet
from sim_gateway.recorder import Recorder
from sim_gateway.socketio_edge import SocketIoEdge
from sim_gateway.web import create_app
from sim_gateway.workers import WorkerName, choose_worker

log = logging.getLogger(__name__)


def serve(
    back_ends: BackEnds,
    access: Access,
    port: int,
    worker_name: WorkerName,
    record_into: Path | None,
    stop: StopRequest,
) -> None:
    keep_heap_compact()
    worker = choose_worker(worker_name)
    with listen(access.host, port) as listener:
        recorder = Recorder(record_into) if record_into else None
        fleet = Fleet(back_ends, recorder)
        web = create_app(fleet, back_ends, worker, access)
        app = guarded(socketio.WSGIApp(SocketIoEdge(fleet, worker), web), access.host)
        log.info("listening on %s, on %s", join_address(access.host, port), worker_name)
        worker.serve(app, listener, stop)
    if recorder:
        recorder.close()
