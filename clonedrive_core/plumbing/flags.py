"""Declaring a flag, and those that all services have. Each can be set as CLONEDRIVE_<FLAG>."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from clonedrive_core.plumbing.network import LOOPBACK


def variable_of(flag_name: str) -> str:
    return "CLONEDRIVE_" + flag_name.removeprefix("--").replace("-", "_").upper()


def flag(name: str, explanation: str, **details: Any) -> Any:
    details.setdefault("envvar", variable_of(name))
    return typer.Option(name, help=explanation, callback=_finite, **details)


def plain_flag(name: str, explanation: str, **details: Any) -> Any:
    """Declare a flag that has no variable."""
    return flag(name, explanation, envvar=None, **details)


def port_flag(name: str, explanation: str, **details: Any) -> Any:
    return flag(name, explanation, min=1, max=65535, metavar="N", **details)


def metrics_port_flag(service: str) -> Any:
    """Several services have one, so each first reads the variable that `up` has for it."""
    variables = [variable_of(f"{service}-metrics-port"), variable_of("metrics-port")]
    return port_flag("--metrics-port", "Port for Prometheus metrics.", envvar=variables)


def _finite(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):  # NaN slips through a range.
        raise typer.BadParameter("it must be a finite number")
    return value


Host = Annotated[str, flag("--host", "Address to listen on.")]
Token = Annotated[
    str | None, flag("--token", "Token for write operations; required unless bound to localhost.")
]
TokenFile = Annotated[
    Path | None,
    # Typer's check that it is readable ignores the capability by which Compose's tools read it.
    flag("--token-file", "File with the token. A service creates it if missing.", readable=False),
]
TlsCa = Annotated[Path | None, flag("--tls-ca", "Connect by TLS, trusting this PEM certificate.")]


@dataclass(frozen=True, kw_only=True)
class LogFlags:
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"], flag("--log-level", "Least that is logged.")
    ] = "info"
    log_format: Annotated[
        Literal["text", "json"], flag("--log-format", "json gives one object a line.")
    ] = "text"


@dataclass(frozen=True, kw_only=True)
class AccessFlags(LogFlags):
    """Where a service listens, and who may change it."""

    host: Host = LOOPBACK
    token: Token = None
    token_file: TokenFile = None


@dataclass(frozen=True, kw_only=True)
class GrpcFlags(AccessFlags):
    port: int
    metrics_port: int
    tls_cert: Annotated[Path | None, flag("--tls-cert", "Serve TLS with this PEM certificate.")] = (
        None
    )
    tls_key: Annotated[Path | None, flag("--tls-key", "PEM private key for --tls-cert.")] = None


@dataclass(frozen=True, kw_only=True)
class DeadlineFlag:
    deadline_ms: Annotated[
        int,
        flag("--deadline-ms", "Longest that a car waits for a reply, in ms.", min=1, max=10_000),
    ] = 250  # A later steering is for a place that the car has left.
