"""Which models are loaded, and changing them while frames go on being served.

A change validates and warms the model, saves the choice in the store, and only then replaces one
reference. A frame reads that reference once, so it never sees a half-made change. The store is the
truth: every replica, this one too, loads what it says.
"""

import logging
import secrets
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Literal

from clonedrive_core.model_file.contract import BadModelError
from clonedrive_core.model_file.devices import NoCudaError
from clonedrive_core.model_file.limits import MAX_MODEL_BYTES
from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.plumbing.files import discard, read_bytes
from clonedrive_server import metrics
from clonedrive_server.models import transitions
from clonedrive_server.models.history import Source
from clonedrive_server.models.loader import LoadedModel, ModelLoader
from clonedrive_server.models.rollout import Rollout
from clonedrive_server.models.rollout_locks import RolloutLocks
from clonedrive_server.models.store import BUNDLED, ModelStore, State, Version, check_name
from clonedrive_server.settings import ServerOptions

Use = Literal["activate", "guarded", "shadow", "store"]
_DEADLINE_KNOWN_FOR_S = 10.0  # After a car's last frame.
_SHORTEST_HASH = 6

log = logging.getLogger(__name__)


class UnknownModelError(UserError):
    pass


class ModelManager:
    """Loads the store's models, and makes every change to them."""

    def __init__(self, store: ModelStore, settings: ServerOptions) -> None:
        self.store = store
        self.loader = ModelLoader(settings.device, settings.max_batch)
        self.rollout_locks = RolloutLocks(store)
        self._guards_all = settings.rollout == "guarded"
        self._trial_metres = settings.trial_metres
        self.changing = threading.RLock()
        self.cars_deadline = (0.0, 0.0)
        """When a car last sent a frame, on `time.monotonic`, and its deadline in seconds."""
        self._unloadable: set[Version] = set()
        self.shadow: LoadedModel | None = None
        self.candidate: LoadedModel | None = None
        state = store.state()
        stored_choice = self._first_loadable([*state.history, state.active], is_trusted=False)
        self.active = stored_choice or self.loader.load(BUNDLED, store.content(BUNDLED))
        self._show_active()
        if self.active.version != state.active:
            self.refuse(state.active, "start-up", "it no longer loads; the server's log says why")

    def offer(
        self, version: Version, content: bytes, use: Use = "activate", source: Source = "push"
    ) -> None:
        loaded = self._accepted(version, content, use, source)
        with self.transaction(loaded) as state:
            self._put_to_use(state, loaded, content, use, source)

    def push(
        self, name: str, content: bytes, use: Use, replace: bool, source: Source = "push"
    ) -> None:
        check_name(name)
        version = Version.of(self.store.own_spelling(name), content)
        loaded = self._accepted(version, content, use, source)
        with self.transaction(loaded) as state:
            self._put_to_use(state, loaded, content, use, source)
            self.store.add_file(version, content, replace)
            state.seen[version.name] = version.sha256
            state.refusals.pop(version.name, None)

    def choose(self, name: str, use: Use, source: Source = "command") -> None:
        self.offer(*self.find(name), use, source)

    def start_with(self, version: Version, content: bytes, overrides_rollback: bool) -> None:
        """Activate the model that the command line names, unless it was rolled back since."""
        rolled_back_by = self.store.state().rolled_back.get(version.sha256)
        has_failed = rolled_back_by in ("automatic", "rollout")
        if has_failed or (rolled_back_by and not overrides_rollback):
            log.warning(
                "%s was rolled back, so %s steers. `clonedrive models history` says why, and"
                " `clonedrive models push` tries it again",
                version.name,
                self.active.version.name,
            )
        else:
            self.offer(version, content, source="start-up")

    def rollback(self, expected_sha256: str | None = None, source: Source = "command") -> None:
        """End the rollout under way, or else go back to the latest earlier model that loads."""
        with self.changing:
            before = self.store.state()
            _check_expected(before, expected_sha256)
            if before.candidate and expected_sha256 is None:
                with self.transaction() as state:
                    transitions.end_rollout(state, source, "a person rolled it back")
                return
            if not before.history:
                raise UserError("there is no earlier model to roll back to")
            if not (loaded := self._first_loadable(before.history, is_trusted=True)):
                raise UserError("no earlier model still loads; the server's log says why")
            with self.transaction(loaded) as state:
                if (state.active, state.history) != (before.active, before.history):
                    raise UserError("another change came first, so nothing was rolled back")
                transitions.end_rollout(state, source, "a person rolled back")
                transitions.roll_back(state, loaded.version, source)

    def revert(self, failing: LoadedModel) -> bool:
        """Replace a failing model with the last good one. Return False if there is none."""
        with self.changing:
            before = self.store.state()
            if before.active != failing.version:
                return True  # Another replica has done it.
            good = [
                version
                for version in before.history
                if version.sha256 != failing.version.sha256
                and version.sha256 not in before.rolled_back
            ]
            loaded = self._first_loadable(good, is_trusted=True)
            health = failing.health
            is_slow = health.fault == "too_slow"
            if not loaded or (is_slow and loaded.frame_s > health.missed_deadline_s):
                return False
            reason = health.failure
            with self.transaction(loaded) as state:
                if (state.active, state.history) == (before.active, before.history):
                    transitions.roll_back(state, loaded.version, "automatic", reason)
                    metrics.ROLLED_BACK.inc()
                    log.warning("rolling back %s: %s", failing.version.name, reason)
            return True

    def end_shadow(self, source: Source = "command") -> None:
        with self.transaction() as state:
            transitions.end_shadow(state, source)

    def remove(self, name: str, source: Source = "command") -> None:
        name = self._full_name(name)
        if name == BUNDLED.name:
            raise UserError("the bundled model cannot be removed")
        with self.transaction() as state:
            kept = [version.sha256 for version in state.history if version.name == name]
            transitions.forget(state, name, state.seen.get(name) or "".join(kept[-1:]), source)
            if path := self.store.files().get(name):
                discard(path)

    @contextmanager
    def transaction(self, *known: LoadedModel) -> Iterator[State]:
        """Yield the store's state, save it, and follow it. `known` models need no loading."""
        with self.changing:
            with self.store.changing() as state:
                yield state
            self._unloadable.clear()
            self._take_up(state, known)

    def follow_store(self) -> None:
        """Take up a choice saved by an earlier run, or by a replica that shares the store."""
        wanted = self.store.state().in_use
        missing = set(filter(None, wanted)) - self._loaded().keys() - self._unloadable
        known = []
        for version in missing:  # Without the lock, as this may take long.
            self._unloadable.add(version)
            known.append(self.loader.load(version, self.store.content(version)))
            self._unloadable.discard(version)
        with self.changing:
            self._take_up(self.store.state(), known)

    def close(self) -> None:
        self.loader.close()

    def find(self, name: str) -> tuple[Version, bytes]:
        """Return the file of that name, or else the kept model of that name."""
        name = self._full_name(name)
        if name != BUNDLED.name and (path := self.store.files().get(name)):
            content = read_bytes(path, MAX_MODEL_BYTES)
            return Version.of(name, content), content
        version = self._kept()[name]
        return version, self.store.content(version)

    def names(self) -> set[str]:
        return {*self.store.files(), *self._kept()}

    def _full_name(self, name: str) -> str:
        names = self.names()
        for spelling in (name, name.removesuffix(".onnx")):
            if spelling in names:
                return spelling
        known = ", ".join(sorted(names))
        raise UnknownModelError(f"no model named {name[:60]!r}; the store has: {known}")

    def _kept(self) -> dict[str, Version]:
        state = self.store.state()
        return {
            version.name: version
            for version in (*state.history, *state.in_use[::-1], BUNDLED)
            if version
        }

    def _loaded(self) -> dict[Version, LoadedModel]:
        return {
            model.version: model for model in (self.candidate, self.shadow, self.active) if model
        }

    def _accepted(self, version: Version, content: bytes, use: Use, source: Source) -> LoadedModel:
        """Load a model that is offered. A refusal goes into the history."""
        try:
            loaded = self.loader.load(version, content)
            if use in ("activate", "guarded"):
                self._check_speed(loaded)
        except BadModelError as error:
            self.refuse(version, source, one_line(error.__cause__ or error))
            raise
        return loaded

    def refuse(self, version: Version, source: Source, reason: str) -> None:
        metrics.REFUSED.inc()
        with self.store.changing() as state:
            state.record(version, source, "refused", reason)

    def _check_speed(self, loaded: LoadedModel) -> None:
        heard_s, deadline_s = self.cars_deadline
        is_known = time.monotonic() - heard_s < _DEADLINE_KNOWN_FOR_S
        if is_known and self.active.frame_s <= deadline_s < loaded.frame_s:
            reason = (
                f"it is too slow: a frame takes it {1000 * loaded.frame_s:.0f} ms, and the cars"
                f" wait {1000 * deadline_s:g} ms"
            )
            raise BadModelError(f"refused {loaded.version.name}: {reason}") from UserError(reason)

    def _first_loadable(self, versions: list[Version], is_trusted: bool) -> LoadedModel | None:
        """Try versions from the end until one loads."""
        for version in reversed(versions):
            try:
                return self.loader.load(version, self.store.content(version), is_trusted)
            except NoCudaError:
                raise  # The machine's fault, which no other model would mend.
            except UserError as error:
                log.warning("passing over %s: %s", version.name, one_line(error.__cause__ or error))
        return None

    def _put_to_use(
        self, state: State, loaded: LoadedModel, content: bytes, use: Use, source: Source
    ) -> None:
        version = loaded.version
        if use == "store":
            state.record(version, source, "stored")
            return
        self.store.keep_copy(version, content)
        is_promotion_by_hand = version == state.candidate and source in ("command", "page")
        must_guard = self._guards_all and source != "start-up" and not is_promotion_by_hand
        if use == "shadow":
            transitions.shadow(state, version, source)
        elif (use == "guarded" or must_guard) and version != state.active:
            rollout = Rollout(
                secrets.token_hex(8), version.name, version.sha256, self._trial_metres
            )
            self.rollout_locks.hold(rollout.id)
            transitions.begin_rollout(state, rollout, source)
        else:
            transitions.activate(state, version, source, f"{1000 * loaded.frame_s:.1f} ms a frame")

    def _take_up(self, state: State, known: Iterable[LoadedModel]) -> None:
        """Give each role its model. One that is not loaded yet waits for `follow_store`."""
        available = (*self._loaded().values(), *known)
        loaded: dict[Version | None, LoadedModel] = {model.version: model for model in available}
        shadow = loaded.get(state.shadow)
        if shadow and shadow is not self.shadow:
            log.info("%s now sees live frames in the shadow", shadow.version.name)
        active = loaded.get(state.active, self.active)
        if active.version != self.active.version:
            self._switch(active)
        self.shadow = shadow
        self.candidate = loaded.get(state.candidate)

    def _switch(self, loaded: LoadedModel) -> None:
        moved = "" if loaded.where == self.active.where else f", on {loaded.where}"
        self.active = loaded
        self._show_active()
        metrics.ACTIVATED.inc()
        log.info("%s now steers%s", loaded.version.name, moved)

    def _show_active(self) -> None:
        metrics.MODEL.clear()
        metrics.MODEL.labels(self.active.version.name, self.active.model.device).set(1)


def _check_expected(state: State, sha256: str | None) -> None:
    if sha256 is None:
        return
    active = state.active
    is_its_start = len(sha256) >= _SHORTEST_HASH and active.sha256.startswith(sha256.lower())
    if sha256 != active.sha256 and not is_its_start:
        raise UserError(
            f"nothing was rolled back: {active.name} steers, and its hash is"
            f" {active.sha256[:12] or 'empty'}, not {one_line(sha256, 12)}"
        )
