"""Putting the gateway together."""

import logging
from pathlib import Path

from prometheus_client import REGISTRY

from clonedrive_core.plumbing.access import Access
from clonedrive_core.plumbing.heap import keep_heap_compact, settle_for_serving
from clonedrive_core.plumbing.lifecycle import StopRequest
from clonedrive_core.plumbing.network import join_address, listen
from clonedrive_gateway.driving.back_ends import BackEnds
from clonedrive_gateway.driving.drive import SharedState
from clonedrive_gateway.driving.fleet import Fleet
from clonedrive_gateway.driving.model_stats import ModelStats
from clonedrive_gateway.driving.recorder import Recorder
from clonedrive_gateway.driving.switches import Switches
from clonedrive_gateway.page.commands import PageCommands
from clonedrive_gateway.transport.browser_guard import guarded
from clonedrive_gateway.transport.workers import WorkerName, choose_worker
from clonedrive_gateway.web import create_app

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
