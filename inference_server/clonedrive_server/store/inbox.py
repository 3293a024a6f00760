"""Activating a model that appears in the store's folder, which is how the trainer hands over."""

import logging
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

from filelock import Timeout

from clonedrive_core.model_file.contract import BadModelError
from clonedrive_core.model_file.limits import MAX_MODEL_BYTES
from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.plumbing.files import read_bytes
from clonedrive_core.plumbing.lifecycle import StopRequest
from clonedrive_server.models.history import Source
from clonedrive_server.models.manager import ModelManager
from clonedrive_server.models.store import Version, check_name, file_stamp

# Polling works on network and container mounts, where file events do not arrive.
_POLL_S = 0.25
_INTERRUPTED = "the server stopped while it checked this file; `models activate` tries it again"
log = logging.getLogger(__name__)

_Stamp = tuple[int, int, int]


class StoreWatcher:
    def __init__(self, manager: ModelManager) -> None:
        self._manager = manager
        self._last_look: dict[str, _Stamp] = {}
        self._handled: dict[str, _Stamp] = {}
        self._unreadable: dict[str, str] = {}
        self._checking = manager.store.lock("checking")  # Replicas take turns at the folder.
        self._source: Source = "start-up" if manager.store.is_new else "folder"
        self._last_fault = ""

    @property
    def refusals(self) -> dict[str, str]:
        """The reason that each of the folder's files was refused, by name."""
        return self._manager.store.state().refusals | self._unreadable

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
        self._source = "folder"

    def _take_new_files(self, wait_until_still: bool) -> None:
        files = self._manager.store.files()
        look = {name: file_stamp(path) for name, path in files.items()}
        before = self._last_look
        self._last_look = look
        self._unreadable = {name: why for name, why in self._unreadable.items() if name in files}
        if gone := self._handled.keys() - look.keys():
            with self._manager.store.changing() as state:
                for name in gone:
                    del self._handled[name]
                    state.seen.pop(name, None)
                    state.refusals.pop(name, None)
        new = [
            name
            for name in sorted(look, key=look.__getitem__)  # Oldest first, so that the newest wins.
            if look[name] != self._handled.get(name)
            and (look[name] == before.get(name) or not wait_until_still)
        ]
        if not (new or self._manager.store.state().checking):
            return
        with suppress(Timeout), self._checking:
            self._refuse_the_interrupted()
            for name in new:
                self._handled[name] = look[name]
                self._take(name, files[name])

    def _refuse_the_interrupted(self) -> None:
        """Refuse a file whose check never ended. This server has the lock, so that one died."""
        if not self._manager.store.state().checking:
            return
        with self._manager.store.changing() as state:
            version = state.checking
            state.checking = None
            if version and version not in state.in_use:
                state.refusals[version.name] = _INTERRUPTED
                state.record(version, "folder", "refused", _INTERRUPTED)
                log.warning("refused %s: %s", version.name, _INTERRUPTED)

    def _take(self, name: str, path: Path) -> None:
        manager = self._manager
        try:
            check_name(name)
            content = read_bytes(path, MAX_MODEL_BYTES)
        except UserError as error:
            if isinstance(error.__cause__, PermissionError):  # Windows locks a file being copied.
                del self._handled[name]
                if name in self._unreadable:
                    return
            self._unreadable[name] = one_line(error.__cause__ or error)
            log.warning("%s; %s still steers", one_line(error), manager.active.version.name)
            manager.refuse(Version(name, ""), "folder", self._unreadable[name])
            return
        self._unreadable.pop(name, None)
        try:
            self._offer_once(Version.of(name, content), content)
        except OSError:
            del self._handled[name]  # The store failed, and not the model.
            raise

    def _offer_once(self, version: Version, content: bytes) -> None:
        """Record the attempt first, so that no replica and no restart offers the file again."""
        manager = self._manager
        if manager.store.state().seen.get(version.name) == version.sha256:
            return
        with manager.store.changing() as state:
            if state.seen.get(version.name) == version.sha256:  # A push was writing it.
                return
            state.seen[version.name] = version.sha256
            state.refusals.pop(version.name, None)
            state.checking = version
        refusal = ""
        try:
            manager.offer(version, content, source=self._source)
        except BadModelError as error:
            refusal = one_line(error.__cause__ or error)
            log.warning("%s; %s still steers", one_line(error), manager.active.version.name)
        except (UserError, OSError):
            with manager.store.changing() as state:  # The machine's fault, so try it again.
                state.checking = None
                state.seen.pop(version.name, None)
            raise
        with manager.store.changing() as state:
            state.checking = None
            if refusal:
                state.refusals[version.name] = refusal
