"""Putting the inference server together."""

import logging
import threading
from contextlib import closing
from pathlib import Path

import grpc
from prometheus_client import REGISTRY

from clonedrive_core.model_file.limits import MAX_MODEL_BYTES
from clonedrive_core.model_file.store_layout import DEFAULT_STORE
from clonedrive_core.plumbing.access import Access
from clonedrive_core.plumbing.cores import usable_cores
from clonedrive_core.plumbing.files import MEGABYTE, read_bytes
from clonedrive_core.plumbing.lifecycle import StopRequest
from clonedrive_core.plumbing.rpc.host import check_can_listen, host_grpc
from clonedrive_core.plumbing.wording import counted
from clonedrive_protos import models_pb2, models_pb2_grpc, steering_pb2, steering_pb2_grpc
from clonedrive_server.engine import Engine
from clonedrive_server.models.history_metrics import HistoryCollector
from clonedrive_server.models.manager import ModelManager
from clonedrive_server.models.store import ModelStore, Version
from clonedrive_server.models.watcher import StoreWatcher
from clonedrive_server.road import RoadReader
from clonedrive_server.rpc import open_inference_service
from clonedrive_server.rpc.models_service import ModelsService
from clonedrive_server.rpc.steering_service import SteeringService
from clonedrive_server.settings import ServerSettings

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

log = logging.getLogger(__name__)


def serve(settings: ServerSettings, bundled: Path, stop: StopRequest) -> None:
    check_can_listen(settings)
    first_model = read_bytes(settings.model, MAX_MODEL_BYTES) if settings.model else None
    access = Access.of(settings)
    store = ModelStore(settings.models or DEFAULT_STORE, bundled)
    manager = ModelManager(store, settings)
    with closing(manager):
        watcher = StoreWatcher(manager)
        watcher.poll(wait_until_still=False)
        if settings.model and first_model is not None:
            version = Version.of(settings.model.stem, first_model)
            manager.start_with(version, first_model, settings.override_rollback)
        device = manager.active.model.device
        # One at a time on a GPU, so that frames gather into batches.
        workers = settings.workers or (1 if device == "cuda" else usable_cores())
        name = manager.active.version.name
        where = manager.active.where
        log.info("model %s is warm, with %s, on %s", name, counted(workers, "worker"), where)
        road = RoadReader(not settings.no_road_monitor)
        engine = Engine(manager, workers, settings.max_queue, road, settings.max_loaded)
        engine.guard.tick()  # It ends a rollout that a restart interrupted.
        REGISTRY.register(HistoryCollector(store))

        def add_services(server: grpc.Server) -> None:
            steering_pb2_grpc.add_SteeringServicer_to_server(SteeringService(engine), server)
            models = ModelsService(manager, watcher, access, engine)
            models_pb2_grpc.add_ModelsServicer_to_server(models, server)
            open_inference_service.OpenInferenceService(engine).add_to(server)

        threading.Thread(target=watcher.run, args=[stop], name="store", daemon=True).start()
        threading.Thread(target=engine.guard.run, args=[stop], name="guard", daemon=True).start()
        waiting_calls = workers + settings.max_queue
        host_grpc(
            settings,
            add_services,
            service_names=_SERVICE_NAMES,
            stop=stop,
            max_streams=settings.max_streams,
            max_waiting_calls=waiting_calls,
            is_ready=lambda: not engine.guard.failure,
            options=_GRPC_OPTIONS,
        )
