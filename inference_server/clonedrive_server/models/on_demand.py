"""Stored models that a request names, loaded for as long as there is room."""

import threading

from cachetools import LRUCache, cached

from clonedrive_server.models.loaded_model import LoadedModel
from clonedrive_server.models.manager import ModelManager, Role
from clonedrive_server.store.state import Version


class OnDemandModels:
    def __init__(self, manager: ModelManager, max_loaded: int) -> None:
        self._manager = manager
        # With the condition, only the callers that want the same version wait for its loading.
        self._model_of = cached(LRUCache(max_loaded), condition=threading.Condition())(self._load)
        self._found: tuple[object, dict[str, Version]] = None, {}
        """The names that were looked up in one state of the store."""

    def get(self, name: str) -> Role:
        """Return that model. Raises `UnknownModelError` or `BadModelError`."""
        state = self._manager.ledger.state
        looked_in, found = self._found
        if looked_in is not state:
            found = {}
            self._found = state, found
        if name not in found:
            found[name] = state.find(name)
        version = found[name]
        active = self._manager.roles.active
        return active if version == active.version else Role(version, self._model_of(version))

    def _load(self, version: Version) -> LoadedModel:
        return self._manager.loader.load(self._manager.ledger.files.content(version))
