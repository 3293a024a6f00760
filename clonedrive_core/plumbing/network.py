"""Addresses and ports."""

import errno
import ipaddress
import socket
import sys

from clonedrive_core.plumbing.errors import UserError

LOOPBACK = "127.0.0.1"
GATEWAY_PORT = 4567
INFERENCE_PORT = 50051
INFERENCE_METRICS_PORT = 9101
CONTROLLER_PORT = 50052
CONTROLLER_METRICS_PORT = 9102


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
        if port and sys.platform != "linux" and is_loopback(host):
            # Windows and macOS let loopback be bound beside a server on every address, as drive.py.
            _bound(family, "", port).close()
        listener = _bound(family, host, port)
    except OSError as error:
        raise UserError(_why_not(host, port, error)) from error
    listener.listen(512)
    return listener


def _bound(family: socket.AddressFamily, host: str, port: int) -> socket.socket:
    bound = socket.socket(family)
    try:
        if sys.platform == "win32":  # There SO_REUSEADDR would let two servers share the port.
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_EXCLUSIVEADDRUSE, 1)
        else:
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if family == socket.AF_INET6:
            bound.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        bound.bind((host, port))
    except OSError:
        bound.close()
        raise
    return bound


def _why_not(host: str, port: int, error: OSError) -> str:
    if error.errno == errno.EADDRINUSE:
        return f"port {port} is in use; stop what holds it, or choose another"
    if sys.platform == "win32" and isinstance(error, PermissionError):
        return f"port {port} is in use, or reserved by Hyper-V, WSL or Docker; choose another"
    reason = "unknown host" if isinstance(error, socket.gaierror) else error.strerror
    return f"cannot listen on {join_address(host, port)}: {reason}"


def check_port(host: str, port: int) -> None:
    listen(host, port).close()


def free_port(preferred: int = 0) -> int:
    """Return `preferred` if it is free on loopback, or else any port that is."""
    try:
        listener = listen(LOOPBACK, preferred)
    except UserError:
        listener = listen(LOOPBACK, 0)
    with listener:
        return int(listener.getsockname()[1])


def answers_ok(host: str, port: int, route: str) -> bool:
    import http.client  # Late: the services need none of it to start.

    connection = http.client.HTTPConnection(host, port, timeout=3)
    try:
        connection.request("GET", route)
        return connection.getresponse().status == http.HTTPStatus.OK
    except (OSError, http.client.HTTPException):
        return False
    finally:
        connection.close()
