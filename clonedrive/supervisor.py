"""Running the services as child processes, and restarting one that dies."""

import logging
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from plumbing.errors import UserError
from plumbing.lifecycle import DEAF_TO_CTRL_C, SUPERVISED_VARIABLE, StopRequest

_START_TIMEOUT_S = 120.0
_STOP_TIMEOUT_S = 6.0
_POLL_S, _START_POLL_S = 0.05, 0.02
_QUICKEST_RESTART_S = 1.0
_EXIT_USER_ERROR = 2
log = logging.getLogger(__name__)


@dataclass
class Service:
    name: str
    arguments: Sequence[str]
    is_ready: Callable[[], bool]
    first_arguments: Sequence[str] = ()
    """Left out of a restart, which must not undo what has happened since."""
    process: subprocess.Popen[bytes] = field(init=False)
    started_s: float = field(init=False)

    def start(self, environment: Mapping[str, str], extra: Sequence[str] = ()) -> None:
        self.started_s = time.monotonic()
        self.process = subprocess.Popen(
            # -P, so that a user's own controller.py in this folder is not taken for ours.
            [sys.executable, "-P", "-m", "clonedrive", *self.arguments, *extra],
            stdin=subprocess.PIPE,
            env={**environment, SUPERVISED_VARIABLE: "1"},
            **DEAF_TO_CTRL_C,
        )

    def stop(self) -> None:
        try:
            self.process.communicate(timeout=_STOP_TIMEOUT_S)  # Closing its input is the signal.
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()


class Supervisor:
    def __init__(
        self, services: Sequence[Service], environment: Mapping[str, str], stop: StopRequest
    ) -> None:
        self._services, self._environment, self._stop = services, environment, stop

    @contextmanager
    def running(self) -> Iterator[None]:
        """Enter once all are ready, or a stop is asked for. They stop in reverse order."""
        started = []
        try:
            for service in self._services:
                service.start(self._environment, service.first_arguments)
                started.append(service)
            self._await_ready()
            yield
        finally:
            for service in reversed(started):
                service.stop()

    def keep_alive(self) -> None:
        """Until a stop is asked for."""
        while not self._stop.is_set:
            for service in self._services:
                status = service.process.poll()
                if (
                    status is not None
                    and time.monotonic() - service.started_s > _QUICKEST_RESTART_S
                ):
                    log.warning("the %s ended with status %d; restarting it", service.name, status)
                    service.stop()
                    service.start(self._environment)
            time.sleep(_POLL_S)

    def _await_ready(self) -> None:
        waiting = list(self._services)
        while waiting and not self._stop.is_set:
            for service in self._services:
                if (status := service.process.poll()) == _EXIT_USER_ERROR:
                    raise SystemExit(status)  # It has said why.
                if status is not None:
                    raise UserError(f"the {service.name} ended with status {status} on starting")
            if time.monotonic() - waiting[0].started_s > _START_TIMEOUT_S:
                raise UserError(f"the {waiting[0].name} was not ready in {_START_TIMEOUT_S:g} s")
            # In order: a gateway that is asked too early waits a while before it tries again.
            if waiting[0].is_ready():
                del waiting[0]
            else:
                time.sleep(_START_POLL_S)
