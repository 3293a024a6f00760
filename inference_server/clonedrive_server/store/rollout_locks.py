"""Telling whether the server that began a guarded rollout still runs. It holds a lock that long."""

import threading
from contextlib import suppress
from pathlib import Path

from filelock import BaseFileLock, Timeout

from clonedrive_core.plumbing.files import discard
from clonedrive_server.store.files import StoreFiles


class RolloutLocks:
    def __init__(self, files: StoreFiles) -> None:
        self._files = files
        self._held: dict[str, BaseFileLock] = {}
        self.beginning = threading.Lock()
        """Held from `hold` until the state has the rollout, so that its lock is not released."""

    def hold(self, rollout_id: str) -> None:
        lock = self._files.lock(f"rollout-{rollout_id}")
        lock.acquire()
        self._held[rollout_id] = lock

    def release_all_but(self, rollout_id: str | None) -> None:
        for ended in self._held.keys() - {rollout_id}:
            lock = self._held.pop(ended)
            with suppress(OSError):
                lock.release()
                discard(Path(lock.lock_file))

    def is_abandoned(self, rollout_id: str) -> bool:
        if rollout_id in self._held:
            return False
        try:
            self.hold(rollout_id)
        except Timeout:
            return False
        except OSError:  # The store is read-only, so no other server can be running it either.
            return True
        return True
