"""Putting the inference server together."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

import grpc
from prometheus_client import REGISTRY

from clonedrive_core.model_file.devices import DeviceError
from clonedrive_core.model_file.limits import MAX_MODEL_BYTES
from clonedrive_core.model_file.store_layout import DEFAULT_STORE
from clonedrive_core.plumbing.access import Access
from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.plumbing.files import MEGABYTE, read_bytes
from clonedrive_core.plumbing.lifecycle import StopRequest
from clonedrive_core.plumbing.rpc.host import check_can_listen, host_grpc
from clonedrive_core.plumbing.wording import counted
from clonedrive_protos import models_pb2, models_pb2_grpc, steering_pb2, steering_pb2_grpc
from clonedrive_server.engine import Engine
from clonedrive_server.models.collector import ModelCollector
from clonedrive_server.models.inbox import Inbox
from clonedrive_server.models.manager import ModelManager
from clonedrive_server.rpc import open_inference_service
from clonedrive_server.rpc.models_service import ModelsService
from clonedrive_server.rpc.steering_service import SteeringService
from clonedrive_server.settings import ServerSettings
from clonedrive_server.store.files import StoreFiles
from clonedrive_server.store.ledger import Ledger
from clonedrive_server.store.state import Version

_SERVICE_NAMES = (
    steering_pb2.DESCRIPTOR.services_by_name["Steering"].full_name,
    models_pb2.DESCRIPTOR.services_by_name["Models"].full_name,
    open_inference_service.SERVICE_NAME,
)
_GRPC_OPTIONS = (
    ("grpc.max_receive_message_length", 10 * MEGABYTE),  # For 64 raw frames.
    # gRPC resolves a name again only when a connection ends, so without this a gateway would never
    # find a new replica. No grace limit is set, so a car's open stream goes on.
    ("grpc.max_connection_age_ms", 30_000),
)
_JUDGE_EVERY_S = 0.1
_POLL_EVERY_S = 0.25
_SAVE_EVERY_S = 1.5  # Of the cars' evidence. A kill loses no more than that.

log = logging.getLogger(__name__)


def serve(settings: ServerSettings, bundled: Path, stop: StopRequest) -> None:
    check_can_listen(settings)
    named = read_bytes(settings.model, MAX_MODEL_BYTES) if settings.model else None
    access = Access.of(settings)
    ledger = Ledger(StoreFiles(settings.models or DEFAULT_STORE, bundled))
    manager = ModelManager(ledger, settings)
    with closing(manager.loader):
        inbox = Inbox(manager)
        _survive(inbox.open)
        if settings.model and named is not None:
            version = Version.of(settings.model.stem, named)
            manager.start_with(version, named, insists=settings.override_rollback)
        _survive(manager.follow)
        ledger.sync(saves_evidence=True)
        engine = Engine(manager, settings)
        _log_the_start(engine)
        REGISTRY.register(ModelCollector(manager))

        def add_services(server: grpc.Server) -> None:
            steering = SteeringService(engine, access)
            steering_pb2_grpc.add_SteeringServicer_to_server(steering, server)
            models_pb2_grpc.add_ModelsServicer_to_server(
                ModelsService(engine, inbox, access), server
            )
            open_inference_service.OpenInferenceService(engine, access).add_to(server)

        def has_lost_its_device() -> bool:
            return settings.device != "auto" and bool(manager.loader.gpu_fault)

        def stop_if_lost() -> None:
            if has_lost_its_device():
                stop.set()

        # Each has a thread, as each can take long: the guard never waits for the disk.
        _repeat("guard", engine.guard.tick, _JUDGE_EVERY_S, stop)
        _repeat("store", partial(ledger.sync, saves_evidence=False), _POLL_EVERY_S, stop)
        _repeat("saving", partial(ledger.sync, saves_evidence=True), _SAVE_EVERY_S, stop)
        _repeat("loading", manager.follow, _JUDGE_EVERY_S, stop)
        _repeat("inbox", inbox.poll, _POLL_EVERY_S, stop)
        _repeat("device", stop_if_lost, _POLL_EVERY_S, stop)
        host_grpc(
            settings,
            add_services,
            service_names=_SERVICE_NAMES,
            stop=stop,
            max_streams=settings.max_streams,
            max_waiting_calls=2 * (engine.workers + settings.max_queue),
            is_ready=lambda: not engine.guard.failure,
            options=_GRPC_OPTIONS,
            amended=open_inference_service.described(),
        )
        _survive(engine.guard.tick)
        ledger.sync(saves_evidence=True)
        if has_lost_its_device():
            raise DeviceError(f"--device {settings.device} is lost: {manager.loader.gpu_fault}")


def _log_the_start(engine: Engine) -> None:
    version, model = engine.manager.roles.active
    where = f"{model.device} ({model.device_note})" if model.device_note else model.device
    log.info(
        "model %s is warm, with %s, on %s", version.name, counted(engine.workers, "worker"), where
    )


def _repeat(name: str, task: Callable[[], None], period_s: float, stop: StopRequest) -> None:
    def run() -> None:
        fault = ""
        while not stop.is_set:
            time.sleep(period_s)
            fault = _survive(task, fault)

    threading.Thread(target=run, name=name, daemon=True).start()


def _survive(task: Callable[[], None], last_fault: str = "") -> str:
    """Run a task that no error may end. Return its fault, which is logged if it is new."""
    try:
        task()
    except Exception as error:
        fault = one_line(error if isinstance(error, UserError | OSError) else repr(error))
        if fault != last_fault:
            log.warning("model store: %s; driving goes on", fault)
        return fault
    return ""
