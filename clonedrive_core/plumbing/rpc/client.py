"""Calling our gRPC services: channels that balance and reconnect, and errors in plain words."""

import json
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import grpc
from google.protobuf.json_format import MessageToDict
from google.protobuf.message import Message
from grpc_health.v1 import health_pb2, health_pb2_grpc

from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.plumbing.files import MEGABYTE, read_bytes
from clonedrive_core.plumbing.network import split_address

_BALANCING = {
    "loadBalancingConfig": [{"round_robin": {}}],
    "healthCheckConfig": {"serviceName": ""},
}
_OPTIONS = (
    ("grpc.service_config", json.dumps(_BALANCING)),
    ("grpc.service_config_disable_resolution", 1),
    ("grpc.enable_http_proxy", 0),
    ("grpc.enable_retries", 0),
    ("grpc.use_local_subchannel_pool", 1),
    # The defaults back off to two minutes, which is no way to treat a moving car.
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 400),
    ("grpc.dns_min_time_between_resolutions_ms", 500),
)


class NoAnswerError(UserError):
    """A call got no answer, so a change that it asked for may or may not have been made."""


def open_channel(servers: str, tls_authority: Path | None = None) -> grpc.Channel:
    """Open a gRPC channel.

    `servers` is HOST:PORT, or several with commas. Calls go round every address behind them.
    """
    addresses = [split_address(server) for server in servers.split(",")]
    options: list[tuple[str, object]] = list(_OPTIONS)
    target = f"dns:///{servers.strip()}"
    if len(addresses) > 1:
        target = "ipv4:" + ",".join(f"{_ipv4(host)}:{port}" for host, port in addresses)
        options.append(("grpc.default_authority", addresses[0][0]))
    if tls_authority is None:
        return grpc.insecure_channel(target, options)
    credentials = grpc.ssl_channel_credentials(read_bytes(tls_authority, MEGABYTE))
    return grpc.secure_channel(target, credentials, options)


def is_serving(channel: grpc.Channel, timeout_s: float = 1.0, service: str = "") -> bool:
    """Ask for the server's health, or for that of one service if the server has it."""
    try:
        stub = health_pb2_grpc.HealthStub(channel)
        reply = stub.Check(health_pb2.HealthCheckRequest(service=service), timeout=timeout_s)
    except grpc.RpcError as error:
        return (
            bool(service)
            and error.code() == grpc.StatusCode.NOT_FOUND
            and is_serving(channel, timeout_s)
        )
    return bool(reply.status == health_pb2.HealthCheckResponse.SERVING)


def bearer(token: str | None) -> tuple[tuple[str, str], ...]:
    return (("authorization", f"Bearer {token}"),) if token else ()


def as_dict(message: Message) -> dict[str, Any]:
    return MessageToDict(
        message, always_print_fields_with_no_presence=True, preserving_proto_field_name=True
    )


@contextmanager
def as_user_errors(service: str) -> Iterator[None]:
    try:
        yield
    except grpc.RpcError as error:
        if error.code() == grpc.StatusCode.UNAVAILABLE:
            raise NoAnswerError(
                f"cannot reach {service}; is it running, with the same TLS?"
            ) from error
        if error.code() == grpc.StatusCode.DEADLINE_EXCEEDED:
            raise NoAnswerError(f"{service} did not answer in time") from error
        if error.code() == grpc.StatusCode.UNIMPLEMENTED:
            raise UserError(f"something else answers in place of {service}") from error
        raise UserError(one_line(error.details())) from error


def _ipv4(host: str) -> str:
    try:
        return socket.gethostbyname(host)
    except OSError as error:
        raise UserError(f"cannot find an IPv4 address for {host}") from error
