"""Running the services as child processes, and restarting one that dies."""

import logging
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field

from clonedrive.launcher.processes import start
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.flags import AccessFlags
from clonedrive_core.plumbing.lifecycle import StopRequest

_START_TIMEOUT_S = 120.0  # A first start compiles every module, under a virus scanner.
_STOP_TIMEOUT_S = 6.0  # A service drains its calls and its recording first.
_POLL_S = 0.05
_START_POLL_S = 0.01  # Shorter, as the user waits for the start.
_QUICKEST_RESTART_S = 1.0  # So that a service that dies at once does not spin.
_EXIT_USER_ERROR = 2
log = logging.getLogger(__name__)


@dataclass
class Service:
    name: str
    command: str
    settings: AccessFlags
    is_ready: Callable[[], bool]
    restart_settings: AccessFlags
    """A restart must not undo what has happened since the start."""
    process: subprocess.Popen[bytes] = field(init=False)
    started_s: float = field(init=False)

    def start(self, is_first: bool = False) -> None:
        self.started_s = time.monotonic()
        settings = self.settings if is_first else self.restart_settings
        self.process = start(self.command, asdict(settings))

    def stop(self) -> None:
        try:
            self.process.communicate(timeout=_STOP_TIMEOUT_S)  # Closing its input is the signal.
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()


class Supervisor:
    def __init__(self, services: Sequence[Service], stop: StopRequest) -> None:
        self._services = services
        self._stop = stop

    @contextmanager
    def running(self) -> Iterator[None]:
        """Run the services, and enter once all are ready or a stop is asked for.

        They stop in reverse.
        """
        started = []
        try:
            for service in self._services:
                service.start(is_first=True)
                started.append(service)
            self._await_ready()
            yield
        finally:
            for service in reversed(started):
                service.stop()

    def keep_alive(self) -> None:
        """Restart any service that dies, until a stop is asked for."""
        while not self._stop.is_set:
            for service in self._services:
                status = service.process.poll()
                if (
                    status is not None
                    and time.monotonic() - service.started_s > _QUICKEST_RESTART_S
                ):
                    log.warning("the %s ended with status %d; restarting it", service.name, status)
                    service.stop()
                    service.start()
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
