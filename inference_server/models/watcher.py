"""Activating a model that appears in the store's folder, which is how the trainer hands over."""

import logging
import time
from functools import partial
from pathlib import Path

from inference_server import metrics
from inference_server.models.manager import ModelManager
from inference_server.models.store import Version, check_name
from model_file.contract import MAX_MODEL_BYTES, BadModelError
from plumbing.errors import UserError, one_line
from plumbing.files import read_bytes
from plumbing.lifecycle import StopRequest

# Polling works on network and container mounts, where file events do not arrive.
_POLL_S = 0.25
log = logging.getLogger(__name__)

_Stamp = tuple[int, int, int]


class StoreWatcher:
    def __init__(self, manager: ModelManager) -> None:
        self._manager = manager
        self._last_look: dict[str, _Stamp] = {}
        self._handled: dict[str, _Stamp] = {}
        self.refusals: dict[str, str] = {}
        self._last_fault = ""

    def run(self, stop: StopRequest) -> None:
        while not stop.is_set:
            time.sleep(_POLL_S)
            self.poll()

    def poll(self, wait_until_still: bool = True) -> None:
        fault = ""
        for task in (partial(self._take_new_files, wait_until_still), self._manager.follow_store):
            try:
                task()
            except (UserError, OSError) as error:
                fault = one_line(error)
        if fault and fault != self._last_fault:
            log.warning("model store: %s; %s steers", fault, self._manager.active.version.name)
        self._last_fault = fault

    def _take_new_files(self, wait_until_still: bool) -> None:
        files = self._manager.store.files()
        look = {name: _stamp(path) for name, path in files.items()}
        before = self._last_look
        self._last_look = look
        self.refusals = {name: why for name, why in self.refusals.items() if name in files}
        if gone := self._handled.keys() - look.keys():
            with self._manager.store.changing() as state:
                for name in gone:
                    del self._handled[name]
                    state.seen.pop(name, None)
        for name in sorted(look, key=look.__getitem__):  # Oldest first, so that the newest wins.
            is_still = look[name] == before.get(name) or not wait_until_still
            if is_still and look[name] != self._handled.get(name):
                self._handled[name] = look[name]
                self._take(name, files[name])

    def _take(self, name: str, path: Path) -> None:
        manager = self._manager
        try:
            check_name(name)
            with manager.changing:
                content = read_bytes(path, MAX_MODEL_BYTES)
                version = Version.of(name, content)
                if manager.store.state().seen.get(name) != version.sha256:
                    manager.offer(version, content)
                    with manager.store.changing() as state:
                        state.seen[name] = version.sha256
            self.refusals.pop(name, None)
        except OSError:
            del self._handled[name]  # The store failed, and not the model.
            raise
        except UserError as error:
            if isinstance(error.__cause__, PermissionError):  # Windows locks a file being copied.
                del self._handled[name]
                if name in self.refusals:
                    return
            if not isinstance(error, BadModelError):  # The lineup counts those.
                metrics.REFUSED.inc()
            self.refusals[name] = one_line(error.__cause__ or error)
            log.warning("%s; %s still steers", one_line(error), manager.active.version.name)


def _stamp(path: Path) -> _Stamp:
    status = path.stat()
    return status.st_mtime_ns, status.st_size, status.st_ino
