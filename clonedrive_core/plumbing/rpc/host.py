"""Hosting a gRPC service: health, reflection, limits, TLS, metrics and a drain on shutdown."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc
from google.protobuf import descriptor_pool
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from google.protobuf.descriptor_pool import DescriptorPool
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import MEGABYTE, read_bytes
from clonedrive_core.plumbing.flags import GrpcFlags
from clonedrive_core.plumbing.heap import settle_for_serving
from clonedrive_core.plumbing.lifecycle import StopRequest
from clonedrive_core.plumbing.metrics import serve_metrics
from clonedrive_core.plumbing.network import check_port, join_address

MAX_MESSAGE_BYTES = 4 * MEGABYTE
MAX_STREAMS = 256
_OTHER_CALLS = 256
_UPLOADS = 4
_POLL_S = 0.05
_DRAIN_S = 2.0  # For the calls under way, when it is asked to stop.
_OPTIONS = (
    ("grpc.so_reuseport", 0),  # Or a second server would silently share the port.
    ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
    ("grpc.keepalive_time_ms", 30_000),  # Frees the streams of a client that vanished.
)
log = logging.getLogger(__name__)


def check_can_listen(listening: GrpcFlags) -> None:
    """Fail before the slow part of starting up."""
    if (listening.tls_cert is None) != (listening.tls_key is None):
        raise UserError("--tls-cert and --tls-key go together")
    check_port(listening.host, listening.port)
    check_port(listening.host, listening.metrics_port)


def authorization(context: grpc.ServicerContext) -> str | None:
    value = dict(context.invocation_metadata()).get("authorization")
    return value if isinstance(value, str) else None


def host_grpc(
    listening: GrpcFlags,
    add_services: Callable[[grpc.Server], None],
    service_names: Sequence[str],
    stop: StopRequest,
    max_streams: int = MAX_STREAMS,
    max_waiting_calls: int = 0,
    is_ready: Callable[[], bool] = lambda: True,
    options: Sequence[tuple[str, int]] = (),
    amended: FileDescriptorProto | None = None,
) -> None:
    """Serve until told to stop, then finish the calls under way.

    `is_ready` is the health of the first service alone. The server's own stays good, or clients
    would stop calling it, and nobody could mend it. Reflection shows `amended` in place of the
    file of that name.
    """
    # Every call holds a thread, so there are more threads than streams and waiting calls can take.
    health_watches = max_streams  # Each client's channel keeps one open.
    threads = 2 * max_streams + health_watches + _UPLOADS + max_waiting_calls + _OTHER_CALLS
    server = grpc.server(
        ThreadPoolExecutor(threads, thread_name_prefix="grpc"),
        interceptors=[_StreamLimit(max_streams)],
        options=list((dict(_OPTIONS) | dict(options)).items()),
        maximum_concurrent_rpcs=2 * threads,
    )
    add_services(server)
    # The default sends while it holds a lock, which the server's one polling thread takes when a
    # watch ends. So a client that came as another left would freeze the server for good.
    health_service = health.HealthServicer(experimental_non_blocking=False)
    health_pb2_grpc.add_HealthServicer_to_server(health_service, server)
    for name in service_names:
        health_service.set(name, health_pb2.HealthCheckResponse.SERVING)
    reflected = [*service_names, health.SERVICE_NAME, reflection.SERVICE_NAME]
    reflection.enable_server_reflection(reflected, server, _descriptors(reflected, amended))

    address = _bind(server, listening)
    serve_metrics(listening.host, listening.metrics_port)
    settle_for_serving()
    server.start()
    log.info("listening on %s, metrics on port %d", address, listening.metrics_port)
    was_ready = True
    while not stop.is_set:
        time.sleep(_POLL_S)
        if is_ready() != was_ready:
            was_ready = not was_ready
            statuses = health_pb2.HealthCheckResponse
            health_service.set(
                service_names[0], statuses.SERVING if was_ready else statuses.NOT_SERVING
            )
    health_service.enter_graceful_shutdown()
    log.info("stopping")
    server.stop(_DRAIN_S).wait()


def _descriptors(services: Sequence[str], amended: FileDescriptorProto | None) -> DescriptorPool:
    loaded = descriptor_pool.Default()
    pool = DescriptorPool()

    def add(name: str) -> None:
        file = FileDescriptorProto.FromString(loaded.FindFileByName(name).serialized_pb)
        file = amended if amended and amended.name == name else file
        for dependency in file.dependency:
            add(dependency)
        pool.Add(file)

    for service in services:
        add(loaded.FindServiceByName(service).file.name)
    return pool


def _bind(server: grpc.Server, listening: GrpcFlags) -> str:
    address = join_address(listening.host, listening.port)
    try:
        if listening.tls_key and listening.tls_cert:
            pair = (
                read_bytes(listening.tls_key, MEGABYTE),
                read_bytes(listening.tls_cert, MEGABYTE),
            )
            server.add_secure_port(address, grpc.ssl_server_credentials([pair]))
        else:
            server.add_insecure_port(address)
    except RuntimeError as error:
        hint = "; are the TLS key and certificate a PEM pair?" if listening.tls_key else ""
        raise UserError(f"cannot listen on {address}{hint}") from error
    return address


class _StreamLimit(grpc.ServerInterceptor):
    """Refuses streams past a limit, so that they cannot starve health checks or uploads.

    Gateways' streams have a limit of their own, so that no load test can shut a car out.
    """

    def __init__(self, max_streams: int) -> None:
        self._streams = threading.BoundedSemaphore(max_streams)
        self._batch_streams = threading.BoundedSemaphore(max_streams)
        self._uploads = threading.BoundedSemaphore(_UPLOADS)

    def intercept_service(self, continuation: Any, handler_call_details: Any) -> Any:
        handler = continuation(handler_call_details)
        if handler is None or not handler.request_streaming:
            return handler

        def stream(requests: Any, context: grpc.ServicerContext) -> Iterator[Any]:
            is_a_gateways = handler_call_details.method.endswith("Batches")
            _claim(self._batch_streams if is_a_gateways else self._streams, context)
            return handler.stream_stream(requests, context)  # type: ignore[no-any-return]

        def upload(requests: Any, context: grpc.ServicerContext) -> Any:
            _claim(self._uploads, context)
            return handler.stream_unary(requests, context)

        if handler.response_streaming:
            return handler._replace(stream_stream=stream)
        return handler._replace(stream_unary=upload)


def _claim(places: threading.BoundedSemaphore, context: grpc.ServicerContext) -> None:
    if not places.acquire(blocking=False):
        context.abort(grpc.StatusCode.RESOURCE_EXHAUSTED, "too many open streams")
    if not context.add_callback(places.release):  # The call has ended already.
        places.release()
