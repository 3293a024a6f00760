"""Running the services as child processes, and restarting one that dies."""

import logging
import math
import signal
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
_FIRST_WAIT_S = 1.0  # Before the second restart. The first is at once.
_HEALTHY_AFTER_S = 20.0
_MOST_EARLY_DEATHS = 5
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
    early_deaths: int = 0
    restart_at_s: float | None = None

    def start(self, is_first: bool = False) -> None:
        self.started_s = time.monotonic()
        self.restart_at_s = None
        settings = self.settings if is_first else self.restart_settings
        self.process = start(self.command, asdict(settings))

    def stop(self) -> None:
        if self.restart_at_s is not None:  # It has ended already.
            return
        try:
            self.process.communicate(timeout=_STOP_TIMEOUT_S)  # Closing its input is the signal.
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()


class Supervisor:
    def __init__(self, services: Sequence[Service], stop: StopRequest) -> None:
        self._services = services
        self._stop = stop
        self.failure = ""
        """Why it has given up."""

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
        if self.failure:
            raise UserError(self.failure)

    def keep_alive(self) -> None:
        """Restart any service that dies, until a stop is asked for, or one keeps dying."""
        while not self._stop.is_set:
            for service in self._services:
                if service.process.poll() is not None:
                    self._tend(service)
            time.sleep(_POLL_S)

    def _tend(self, service: Service) -> None:
        """Note a death, and restart the service after a wait that doubles each time."""
        now_s = time.monotonic()
        if service.restart_at_s is not None:
            if now_s >= service.restart_at_s:
                service.start()
            return
        service.stop()
        service.restart_at_s = math.inf
        is_early = now_s - service.started_s < _HEALTHY_AFTER_S
        service.early_deaths = service.early_deaths + 1 if is_early else 1
        how = _ending_in_words(service.process.returncode)
        if service.early_deaths >= _MOST_EARLY_DEATHS:
            self.failure = (
                f"the {service.name} ended {service.early_deaths} times in a row, the last {how}"
            )
            self._stop.set()
            return
        wait_s = _FIRST_WAIT_S * (2 ** (service.early_deaths - 1) - 1)
        service.restart_at_s = now_s + wait_s
        log.warning("the %s ended %s; restarting it in %g s", service.name, how, wait_s)

    def _await_ready(self) -> None:
        waiting = list(self._services)
        while waiting and not self._stop.is_set:
            for service in self._services:
                if (status := service.process.poll()) == _EXIT_USER_ERROR:
                    raise SystemExit(status)  # It has said why.
                if status is not None:
                    raise UserError(
                        f"the {service.name} ended {_ending_in_words(status)} on starting"
                    )
            if time.monotonic() - waiting[0].started_s > _START_TIMEOUT_S:
                raise UserError(f"the {waiting[0].name} was not ready in {_START_TIMEOUT_S:g} s")
            # In order: a gateway that is asked too early waits a while before it tries again.
            if waiting[0].is_ready():
                del waiting[0]
            else:
                time.sleep(_START_POLL_S)


def _ending_in_words(status: int) -> str:
    if status == _EXIT_USER_ERROR:
        return "with the error above"
    if status >= 0:
        return f"with status {status}"
    hint = ", as when memory runs out" if -status == getattr(signal, "SIGKILL", None) else ""
    return f"by the signal {signal.strsignal(-status)!r}{hint}"
