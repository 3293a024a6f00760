"""The local stack: which processes, on which ports, with which flags."""

import socket
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path

import filelock

from clonedrive.launcher.supervisor import Service, Supervisor
from clonedrive_controller.settings import ControllerSettings
from clonedrive_core.plumbing import network
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.lifecycle import StopRequest
from clonedrive_core.plumbing.network import LOOPBACK, answers_ok, join_address
from clonedrive_gateway.settings import GatewaySettings
from clonedrive_server.settings import ServerSettings

_USUAL_PORTS = {
    "inference server": network.INFERENCE_PORT,
    "inference server's /metrics": network.INFERENCE_METRICS_PORT,
    "controller": network.CONTROLLER_PORT,
    "controller's /metrics": network.CONTROLLER_METRICS_PORT,
}


@dataclass(frozen=True)
class Ports:
    gateway: int
    inference: int
    inference_metrics: int
    controller: int
    controller_metrics: int
    moves: tuple[str, ...] = ()
    """A sentence for each usual port that was in use."""

    @classmethod
    def around(cls, host: str, gateway: int, *inner: int | None) -> "Ports":
        """Choose the ports of a stack.

        `inner` are the other four, in order. One that is not given is the usual one if that
        is free; but a stack with an inference port of its own leaves the usual ones to another.
        """
        wanted = dict(zip_longest(_USUAL_PORTS, inner))
        given = [gateway, *filter(None, inner)]
        if len(set(given)) < len(given):
            raise UserError("--port, --grpc-port and the other ports must all differ")
        is_usual = wanted["inference server"] in (None, network.INFERENCE_PORT)
        moves = []
        with ExitStack() as held:
            held.enter_context(network.listen(host, gateway))
            for port in given[1:]:
                held.enter_context(network.listen(LOOPBACK, port))
            for name, usual in _USUAL_PORTS.items():
                if wanted[name] is None:
                    port = network.free_port(usual if is_usual else 0)
                    wanted[name] = port
                    held.enter_context(network.listen(LOOPBACK, port))
                    if is_usual and port != usual:
                        moves.append(f"port {usual} is in use, so the {name} takes {port}")
        inference, inference_metrics, controller, controller_metrics = filter(None, wanted.values())
        return cls(
            gateway=gateway,
            inference=inference,
            inference_metrics=inference_metrics,
            controller=controller,
            controller_metrics=controller_metrics,
            moves=tuple(moves),
        )


@dataclass(frozen=True)
class Stack:
    """The three services of `up`. Only the gateway may listen beyond loopback."""

    ports: Ports
    server: ServerSettings
    controller: ControllerSettings
    gateway: GatewaySettings

    @property
    def gateway_host(self) -> str:
        return {"0.0.0.0": LOOPBACK, "::": "::1"}.get(self.gateway.host, self.gateway.host)

    def addresses(self) -> dict[str, object]:
        ports = self.ports
        gateway = join_address(self.gateway_host, self.ports.gateway)
        return {
            "live page": f"http://{gateway}/",
            "gateway": f"ws://{gateway}, metrics at http://{gateway}/metrics",
            "inference": _grpc_addresses(ports.inference, ports.inference_metrics),
            "controller": _grpc_addresses(ports.controller, ports.controller_metrics),
            "model store": self.server.models,
        }

    def supervisor(self, stop: StopRequest) -> Supervisor:
        ports = self.ports
        services = [
            Service(
                "inference server",
                "serve",
                self.server,
                is_ready=lambda: _listens(ports.inference),
                restart_settings=replace(self.server, model=None),
            ),
            Service(
                "controller",
                "controller",
                self.controller,
                is_ready=lambda: _listens(ports.controller),
                restart_settings=replace(self.controller, step_test=None),
            ),
            Service(
                "gateway",
                "gateway",
                self.gateway,
                is_ready=lambda: answers_ok(self.gateway_host, ports.gateway, "/readyz"),
                restart_settings=self.gateway,
            ),
        ]
        return Supervisor(services, stop)


@contextmanager
def default_store(grpc_port: int) -> Iterator[Path]:
    """./models, unless another stack has it: two that shared a store would swap together."""
    with ExitStack() as held:
        for folder in (Path("models"), Path(f"models-{grpc_port}")):
            try:
                (folder / ".store").mkdir(parents=True, exist_ok=True)
                held.enter_context(filelock.FileLock(folder / ".store" / "up.lock", timeout=0))
                break
            except OSError:  # Taken, or not writable.
                continue
        else:
            folder = Path(held.enter_context(tempfile.TemporaryDirectory(prefix="clonedrive-")))
        yield folder


def _grpc_addresses(port: int, metrics_port: int) -> str:
    return f"{LOOPBACK}:{port} (gRPC), metrics at http://{LOOPBACK}:{metrics_port}/metrics"


def _listens(port: int) -> bool:
    with socket.socket() as probe:
        probe.settimeout(0.05)  # Windows takes two seconds over a refusal.
        return probe.connect_ex((LOOPBACK, port)) == 0
