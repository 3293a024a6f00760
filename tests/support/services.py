"""Real clonedrive services on free ports, for the tests and the benchmarks."""

import json
import os
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, Self, TypeVar

import grpc
import psutil
from prometheus_client.parser import text_string_to_metric_families

from clonedrive_core.plumbing.lifecycle import SUPERVISED_VARIABLE
from clonedrive_core.plumbing.rpc.client import is_serving, open_channel
from tests.support.ports import free_port

T = TypeVar("T")
CLONEDRIVE = [sys.executable, "-P", "-m", "clonedrive"]
# Where a test checks each reply, a busy machine must not make one late.
PATIENT = ("--deadline-ms", 10_000)
PORT_FLAGS = {"serve": "--grpc-port", "controller": "--controller-port", "gateway": "--port"}
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def wait_for(condition: Callable[[], T], timeout_s: float = 60) -> T:
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, "the condition never came true"
        time.sleep(0.02)
    return value


def http(url: str, body: object = None, headers: dict[str, str] | None = None) -> tuple[int, str]:
    """Return the status and the text. The status is 0 if nothing listens."""
    data = None if body is None else json.dumps(body).encode()
    request = urllib.request.Request(
        url, data, {"Content-Type": "application/json"} | (headers or {})
    )
    try:
        with _DIRECT.open(request, timeout=30) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return 0, ""


def metric(port: int, name: str, **labels: str) -> float:
    """Return the sum of the samples that match."""
    return sum(
        sample.value
        for family in text_string_to_metric_families(http(f"http://127.0.0.1:{port}/metrics")[1])
        for sample in family.samples
        if sample.name == name and labels.items() <= sample.labels.items()
    )


class Process:
    """Any program. Leaving its context stops it, and fails if it printed a traceback."""

    def __init__(self, command: Iterable[object], **options: Any) -> None:
        self._command = list(map(str, command))
        self._options = options
        self._output = bytearray()
        if os.name == "nt":  # It has no SIGTERM, so ours stop as they do for their supervisor.
            environment = options.get("env", os.environ) | {SUPERVISED_VARIABLE: "1"}
            self._options |= {"stdin": subprocess.PIPE, "env": environment}
        self.start()

    def start(self) -> None:
        self.popen = subprocess.Popen(
            self._command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, **self._options
        )
        self._reader = threading.Thread(target=self._read, args=[self.popen.stdout], daemon=True)
        self._reader.start()

    def _read(self, pipe: IO[bytes]) -> None:
        with pipe:
            while data := os.read(pipe.fileno(), 1 << 16):
                self._output += data

    @property
    def log(self) -> str:
        if self.popen.poll() is not None:
            self._reader.join(5)
        return self._output.decode(errors="replace").replace("\r", "")

    def wait_until(self, condition: Callable[[], T], timeout_s: float = 120) -> T:
        def holds() -> T:
            assert self.popen.poll() is None, self.log
            return condition()

        return wait_for(holds, timeout_s)

    def family(self) -> list[psutil.Process]:
        """Return its descendants."""
        return psutil.Process(self.popen.pid).children(recursive=True)

    def ask_to_stop(self) -> None:
        if self.popen.stdin and os.name == "nt" and "clonedrive" in " ".join(self._command):
            self.popen.stdin.close()
        else:
            self.popen.terminate()

    def kill(self) -> None:
        self.popen.kill()
        self.popen.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.ask_to_stop()
        try:
            self.popen.wait(30)
        finally:
            self.kill()
        assert "Traceback" not in self.log, self.log


def all_gone(processes: Iterable[psutil.Process]) -> bool:
    def lives(process: psutil.Process) -> bool:
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return not any(map(lives, processes))


class Service(Process):
    """`serve`, `controller` or `gateway`."""

    def __init__(
        self,
        name: str,
        *arguments: object,
        tls_ca: Path | None = None,
        program: Sequence[object] = CLONEDRIVE,
    ) -> None:
        self.name = name
        self.port = free_port()
        self._tls_ca = tls_ca
        self.address = f"127.0.0.1:{self.port}"
        self.url = f"http://{self.address}"
        self.metrics_port = self.port if name == "gateway" else free_port()
        own = PATIENT if name == "gateway" else ("--metrics-port", self.metrics_port)
        super().__init__([*program, name, PORT_FLAGS[name], self.port, *own, *arguments])

    def is_ready(self) -> bool:
        if self.name == "gateway":
            return http(f"{self.url}/readyz")[0] == 200
        with self.channel() as channel:
            return is_serving(channel)

    def ready(self) -> Self:
        self.wait_until(self.is_ready)
        return self

    def restarted(self) -> Self:
        self.kill()
        self.start()
        return self.ready()

    def channel(self) -> grpc.Channel:
        return open_channel(self.address, self._tls_ca)

    def metric(self, name: str, **labels: str) -> float:
        return metric(self.metrics_port, name, **labels)


class Stack:
    """The three services, each under the caller's own control."""

    def __init__(
        self,
        held: ExitStack,
        folder: Path,
        model: bytes | None = None,
        serve: Sequence[object] = (),
        controller: Sequence[object] = (),
        gateway: Sequence[object] = (),
        program: Sequence[object] = CLONEDRIVE,
    ) -> None:
        def start(name: str, *arguments: object) -> Service:
            return held.enter_context(Service(name, *arguments, program=program))

        self.store = folder / "models"
        self.store.mkdir(exist_ok=True)
        if model:
            (folder / "known.onnx").write_bytes(model)
            serve = [folder / "known.onnx", *serve]
        self.server = start("serve", "--models", self.store, *serve)
        self.controller = start("controller", "--speed-file", folder / "speed.json", *controller)
        back_ends = ["--server", self.server.address, "--controller", self.controller.address]
        self.incidents = folder / "incidents"
        if program is CLONEDRIVE:  # An earlier release has no such flag.
            back_ends += ["--incidents", str(self.incidents)]
        self.gateway = start("gateway", *back_ends, *gateway)
        self.port = self.gateway.port
        for service in (self.server, self.controller, self.gateway):
            service.ready()


class Up(Process):
    def __init__(
        self,
        *arguments: object,
        command: Sequence[object] = (*CLONEDRIVE, "up", *PATIENT),
        **options: Any,
    ) -> None:
        self.port = free_port()
        self.grpc_port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.server = f"127.0.0.1:{self.grpc_port}"
        ports = ["--port", self.port, "--grpc-port", self.grpc_port]
        super().__init__([*command, *arguments, *ports], **options)

    def ready(self) -> Self:
        self.wait_until(lambda: "ready" in self.log.splitlines())
        return self
