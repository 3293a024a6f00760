"""Putting the gateway together."""

import logging
from pathlib import Path

from prometheus_client import REGISTRY

from plumbing.access import Access
from plumbing.heap import keep_heap_compact, settle_for_serving
from plumbing.lifecycle import StopRequest
from plumbing.network import join_address, listen
from sim_gateway.driving.back_ends import BackEnds
from sim_gateway.driving.drive import SharedState
from sim_gateway.driving.fleet import Fleet
from sim_gateway.driving.model_stats import ModelStats
from sim_gateway.driving.recorder import Recorder
from sim_gateway.driving.switches import Switches
from sim_gateway.page.commands import PageCommands
from sim_gateway.transport.browser_guard import guarded
from sim_gateway.transport.workers import WorkerName, choose_worker
from sim_gateway.web import create_app

log = logging.getLogger(__name__)


def serve(
    back_ends: BackEnds,
    access: Access,
    port: int,
    worker_name: WorkerName,
    record_into: Path | None,
    stop: StopRequest,
    runs: Path = Path("runs"),
    compensates_lag: bool = True,
    commands: PageCommands | None = None,
    safety_driver: bool = False,
    switch_file: Path | None = None,
) -> None:
    keep_heap_compact()
    worker = choose_worker(worker_name)
    with listen(access.host, port) as listener:
        switches = Switches(safety_driver, record_into, switch_file)
        recorder = Recorder(record_into, runs, is_stopped=switches.was_recording_stopped)
        shared = SharedState(recorder, ModelStats(), compensates_lag, switches)
        fleet = Fleet(back_ends, shared)
        for collector in (fleet, shared.takeovers):
            REGISTRY.register(collector)
        app = guarded(create_app(fleet, back_ends, worker, access, commands), access.host)
        log.info("listening on %s, on %s", join_address(access.host, port), worker_name)
        settle_for_serving()
        worker.serve(app, listener, stop)
    shared.recorder.close()
