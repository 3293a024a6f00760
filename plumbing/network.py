"""Addresses and ports."""

import errno
import ipaddress
import os
import socket

from plumbing.errors import UserError

LOOPBACK = "127.0.0.1"
GATEWAY_PORT = 4567
INFERENCE_PORT, INFERENCE_METRICS_PORT = 50051, 9101
CONTROLLER_PORT, CONTROLLER_METRICS_PORT = 50052, 9102


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def join_address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def split_address(address: str) -> tuple[str, int]:
    host, _, port = address.strip().rpartition(":")
    if not host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise UserError(f"{address!r} is not HOST:PORT")
    return host.strip("[]"), int(port)


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=512)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise UserError(
                f"port {port} is in use; stop what holds it, or choose another"
            ) from error
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else "unknown host"
        raise UserError(f"cannot listen on {join_address(host, port)}: {reason}") from error


def check_port(host: str, port: int) -> None:
    listen(host, port).close()


def free_port(preferred: int = 0) -> int:
    """`preferred` if it is free on loopback, or else any port that is."""
    try:
        listener = listen(LOOPBACK, preferred)
    except UserError:
        listener = listen(LOOPBACK, 0)
    with listener:
        return int(listener.getsockname()[1])
