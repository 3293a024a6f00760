"""Putting the gateway together."""

import logging

from prometheus_client import REGISTRY

from clonedrive_core.plumbing.access import Access, write_token
from clonedrive_core.plumbing.browser_guard import guarded
from clonedrive_core.plumbing.files import MEGABYTE
from clonedrive_core.plumbing.heap import keep_heap_compact, settle_for_serving
from clonedrive_core.plumbing.lifecycle import StopRequest
from clonedrive_core.plumbing.network import join_address, listen
from clonedrive_core.plumbing.rpc.client import open_channel
from clonedrive_gateway.driving.back_ends import BackEnds
from clonedrive_gateway.driving.drive import SharedState
from clonedrive_gateway.driving.fleet import Fleet
from clonedrive_gateway.driving.model_stats import ModelStats
from clonedrive_gateway.driving.recorders.incident_keeper import IncidentKeeper
from clonedrive_gateway.driving.recorders.recorder import Recorder
from clonedrive_gateway.driving.switches import Switches
from clonedrive_gateway.page.commands import ComposeCommands, PageCommands
from clonedrive_gateway.settings import GatewaySettings
from clonedrive_gateway.transport.car_trust import CarTrust
from clonedrive_gateway.transport.workers import choose_worker
from clonedrive_gateway.web import create_app

log = logging.getLogger(__name__)


def serve(settings: GatewaySettings, stop: StopRequest) -> None:
    keep_heap_compact()
    access = Access.of(settings)
    if settings.compose and settings.token and settings.token_file:
        write_token(settings.token_file, settings.token)  # So that `cat` shows the true one.
    back_ends = BackEnds(
        open_channel(settings.server, settings.tls_ca),
        open_channel(settings.controller, settings.controller_tls_ca),
        deadline_s=settings.deadline_ms / 1000,
        token=access.token,
    )
    token_file = None if settings.token else settings.token_file
    commands = PageCommands(settings.server, settings.tls_ca, token_file, bool(access.token))
    if settings.compose:
        commands = ComposeCommands()
    trust = CarTrust(access, settings.trusted_cars)
    worker = choose_worker(settings.worker)
    with listen(settings.host, settings.port) as listener:
        switches = Switches(settings.safety_driver, settings.record, settings.switch_file)
        recorder = Recorder(settings.record, settings.runs, switches.was_recording_stopped)
        incidents = IncidentKeeper(settings.incidents, settings.max_incidents_mb * MEGABYTE)
        shared = SharedState(
            recorder, incidents, ModelStats(), not settings.no_lag_compensation, switches
        )
        fleet = Fleet(shared)
        for collector in (fleet, shared.model_stats):
            REGISTRY.register(collector)
        app = guarded(create_app(fleet, back_ends, worker, access, commands, trust), settings.host)
        log.info(
            "listening on %s, on %s", join_address(settings.host, settings.port), settings.worker
        )
        settle_for_serving()
        worker.serve(app, listener, stop)
    recorder.close()
    incidents.close()
