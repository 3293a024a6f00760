"""Real clonedrive processes on free ports, and ways to look at them."""

import io
import json
import os
import shutil
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from unittest import mock

import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from clonedrive import cli
from plumbing.lifecycle import SUPERVISED_VARIABLE
from plumbing.rpc.client import is_serving, open_channel
from tests.support.ports import free_port

ROOT = Path(__file__).parents[2]
CLONEDRIVE = [sys.executable, "-P", "-m", "clonedrive"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
# Wine ends a large send early, which Windows never does, and gRPC then aborts the process.
sends_megabytes = pytest.mark.skipif(
    "WINEPREFIX" in os.environ, reason="Wine cuts large sends short"
)
# Where a test checks each reply, a busy machine must not make one late.
PATIENT = ("--deadline-ms", 10_000)
# These take over the signals and the log of their process.
_SERVICES = ("up", "demo", "car", "serve", "controller", "gateway")
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def program(name):
    """Its path. Without it a test is skipped, except in CI, where that would hide a fault."""
    path = shutil.which(name) or shutil.which(name, path=Path(sys.executable).parent)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def finish(command, timeout_s=400, **options):
    """Run any program to its end. Past the time limit, it is killed with all that it started."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "errors": "replace"}
    with psutil.Popen(list(map(str, command)), **pipes, **options) as process:
        try:
            output = process.communicate(timeout=timeout_s)
        except BaseException:
            for one in (*process.children(recursive=True), process):
                with suppress(psutil.Error):
                    one.kill()
            raise
    return subprocess.CompletedProcess(command, process.returncode, *output)


def run(*arguments, status=0, apart=False, **options):
    """A command, in this process. A service, or any with `apart` or `options`, gets its own."""
    if apart or options or arguments[0] in _SERVICES:
        result = finish([*CLONEDRIVE, *arguments], **options)
        # ONNX Runtime says this under Wine, which has no display to offer.
        result.stderr = result.stderr.replace("Failed to create DXGI factory.\n", "")
    else:
        result = _run_here(["clonedrive", *map(str, arguments)])
    assert result.returncode == status, result.stderr
    return result


def _run_here(command):
    with (
        mock.patch.object(sys, "argv", command),
        mock.patch.dict(os.environ),
        redirect_stdout(io.StringIO()) as stdout,
        redirect_stderr(io.StringIO()) as stderr,
        pytest.raises(SystemExit) as ending,
    ):
        cli.main()
    status = ending.value.code or 0
    return subprocess.CompletedProcess(command, status, stdout.getvalue(), stderr.getvalue())


def run_json(*arguments, **options):
    return json.loads(run(*arguments, "--json", **options).stdout)


def refusal(*arguments, **options):
    """The one line that a user's error must be."""
    result = run(*arguments, status=2, **options)
    assert result.stdout == ""
    (line,) = result.stderr.splitlines()
    return line


def wait_for(condition, timeout_s=60):
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, "the condition never came true"
        time.sleep(0.02)
    return value


def http(url, body=None, headers=None):
    """The status and the text; status 0 if nothing listens."""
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


def metric(port, name, **labels):
    """The sum of the samples that match."""
    return sum(
        sample.value
        for family in text_string_to_metric_families(http(f"http://127.0.0.1:{port}/metrics")[1])
        for sample in family.samples
        if sample.name == name and labels.items() <= sample.labels.items()
    )


class Process:
    def __init__(self, command, **options):
        self._command, self._options = list(map(str, command)), options
        self._output = bytearray()
        if os.name == "nt":  # It has no SIGTERM, so ours stop as they do for their supervisor.
            environment = options.get("env", os.environ) | {SUPERVISED_VARIABLE: "1"}
            self._options |= {"stdin": subprocess.PIPE, "env": environment}
        self.start()

    def start(self):
        self.popen = subprocess.Popen(
            self._command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, **self._options
        )
        self._reader = threading.Thread(target=self._read, args=[self.popen.stdout], daemon=True)
        self._reader.start()

    def _read(self, pipe):
        with pipe:
            while data := pipe.read1():
                self._output += data

    @property
    def log(self):
        if self.popen.poll() is not None:
            self._reader.join(5)
        return self._output.decode(errors="replace").replace("\r", "")

    def wait_until(self, condition, timeout_s=120):
        def holds():
            assert self.popen.poll() is None, self.log
            return condition()

        return wait_for(holds, timeout_s)

    def family(self):
        return psutil.Process(self.popen.pid).children(recursive=True)

    def ask_to_stop(self):
        if os.name == "nt" and "clonedrive" in " ".join(self._command):
            self.popen.stdin.close()
        else:
            self.popen.terminate()

    def kill(self):
        self.popen.kill()
        self.popen.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.ask_to_stop()
        try:
            self.popen.wait(30)
        finally:
            self.kill()
        assert "Traceback" not in self.log, self.log


def all_gone(processes):
    def lives(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return not any(map(lives, processes))


class Service(Process):
    """`serve`, `controller` or `gateway`."""

    def __init__(self, name, *arguments, tls_ca=None):
        self.name, self.port, self._tls_ca = name, free_port(), tls_ca
        self.address, self.url = f"127.0.0.1:{self.port}", f"http://127.0.0.1:{self.port}"
        self.metrics_port = self.port if name == "gateway" else free_port()
        own = PATIENT if name == "gateway" else ("--metrics-port", self.metrics_port)
        super().__init__([*CLONEDRIVE, name, "--port", self.port, *own, *arguments])

    def is_ready(self):
        if self.name == "gateway":
            return http(f"{self.url}/readyz")[0] == 200
        with self.channel() as channel:
            return is_serving(channel)

    def ready(self):
        self.wait_until(self.is_ready)
        return self

    def channel(self):
        return open_channel(self.address, self._tls_ca)

    def metric(self, name, **labels):
        return metric(self.metrics_port, name, **labels)


class Stack:
    """The three services, each under the test's own control."""

    def __init__(self, held, folder, model=None, serve=(), controller=(), gateway=()):
        self.store = folder / "models"
        self.store.mkdir()
        if model:
            (self.store / "known.onnx").write_bytes(model)
        self.server = held.enter_context(Service("serve", "--models", self.store, *serve))
        self.controller = held.enter_context(Service("controller", *controller))
        back_ends = ["--server", self.server.address, "--controller", self.controller.address]
        self.gateway = held.enter_context(Service("gateway", *back_ends, *gateway))
        self.port = self.gateway.port
        for service in (self.server, self.controller, self.gateway):
            service.ready()


class Up(Process):
    def __init__(self, *arguments, command=(*CLONEDRIVE, "up", *PATIENT), **options):
        self.port, self.grpc_port = free_port(), free_port()
        ports = ["--port", self.port, "--grpc-port", self.grpc_port]
        self.url, self.server = f"http://127.0.0.1:{self.port}", f"127.0.0.1:{self.grpc_port}"
        super().__init__([*command, *arguments, *ports], **options)

    def ready(self):
        self.wait_until(lambda: "ready" in self.log.splitlines())
        return self
