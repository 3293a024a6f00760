"""Stored models that a request names, loaded for as long as there is room."""

import threading
import time

from cachetools import LRUCache

from clonedrive_server.models.loader import LoadedModel
from clonedrive_server.models.manager import ModelManager
from clonedrive_server.models.store import file_stamp

_RECHECK_AFTER_S = 2.0  # A name may get new content. Hashing the file for each frame would be slow.


class OnDemandModels:
    def __init__(self, manager: ModelManager, max_loaded: int) -> None:
        self._manager = manager
        self._loaded: LRUCache[str, tuple[LoadedModel, object, float]] = LRUCache(max_loaded)
        self._lock = threading.Lock()

    def get(self, name: str) -> LoadedModel:
        """Return that model. Raises `UnknownModelError` or `BadModelError`."""
        manager = self._manager
        if name == manager.active.version.name:
            return manager.active
        with self._lock:
            loaded, stamp, checked_s = self._loaded.get(name) or (None, None, 0.0)
            if loaded and time.monotonic() - checked_s < _RECHECK_AFTER_S:
                return loaded
            path = manager.store.files().get(name)
            new_stamp = file_stamp(path) if path else None
            if loaded is None or new_stamp != stamp or name not in manager.names():
                self._loaded.pop(name, None)
                loaded = manager.loader.load(*manager.find(name))
            self._loaded[name] = loaded, new_stamp, time.monotonic()
            return loaded
