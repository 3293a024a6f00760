"""Telling whether the server that began a rollout still runs. It holds a lock for that long."""

from pathlib import Path

from filelock import BaseFileLock, Timeout

from clonedrive_core.plumbing.files import discard
from clonedrive_server.models.store import ModelStore


class RolloutLocks:
    """Call each method inside the manager's `changing` lock."""

    def __init__(self, store: ModelStore) -> None:
        self._store = store
        self._held: dict[str, BaseFileLock] = {}

    def hold(self, rollout_id: str) -> None:
        lock = self._store.lock(f"rollout-{rollout_id}")
        lock.acquire()
        self._held[rollout_id] = lock

    def release_all_but(self, rollout_id: str | None) -> None:
        for ended in self._held.keys() - {rollout_id}:
            lock = self._held.pop(ended)
            lock.release()
            discard(Path(lock.lock_file))

    def is_abandoned(self, rollout_id: str) -> bool:
        if rollout_id in self._held:
            return False
        try:
            self.hold(rollout_id)
        except Timeout:
            return False
        return True
