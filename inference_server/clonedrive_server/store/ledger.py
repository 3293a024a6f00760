"""The store's state in memory, kept in step with the file that replicas share.

A change that keeps a car safe is made in memory at once, and saved when the disk allows. If another
replica has saved meanwhile, the unsaved changes are made again on its state.
"""

import logging
import threading
from collections.abc import Callable, Iterable
from contextlib import nullcontext, suppress
from typing import NamedTuple

import msgspec
from filelock import Timeout

from clonedrive_core.model_file.transfer import SHORT_HASH
from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.plumbing.files import safe_output_path, write_atomically
from clonedrive_server import metrics
from clonedrive_server.store import transitions
from clonedrive_server.store.files import StoreFiles
from clonedrive_server.store.migration import NewerStoreError, parse_state
from clonedrive_server.store.state import BUNDLED, Cause, Record, State, Status, Version

Transition = Callable[[State], State]

_LOCK_PATIENCE_S = 10.0
log = logging.getLogger(__name__)


class _Unsaved(NamedTuple):
    transition: Transition
    is_decision: bool
    """It changes who steers. The others only add evidence, which can wait."""


class Ledger:
    def __init__(self, files: StoreFiles) -> None:
        self.files = files
        self.fault = ""
        """Why the state cannot be read or saved, while that lasts."""
        self.on_change: Callable[[], None] = lambda: None
        self._unsaved: list[_Unsaved] = []
        self._in_memory = threading.RLock()
        self._on_disk = threading.Lock()
        self._content = files.read_state()
        """The file as this server last read or wrote it."""
        try:
            stored = self._parsed(self._content)
        except NewerStoreError as error:
            raise UserError(f"{files.folder}: {error}") from error
        self.state = stored or self._recovered()
        self._is_behind = msgspec.json.encode(self.state) != self._content
        """Whether the file lacks something that is not among the unsaved changes."""

    def apply(self, transition: Transition) -> None:
        """Make a change in memory, whatever becomes of the disk."""
        with self._in_memory:
            before = self.state
            after = transition(before)
            if after != before:
                self._unsaved.append(_Unsaved(transition, _choices(before) != _choices(after)))
                self._take_up(after)
                _announce(before, after)

    def commit(self, transition: Transition) -> None:
        """Make a change only if it can be saved, so that no restart undoes what was promised."""
        self._sync(transition, saves=True)

    def sync(self, saves_evidence: bool) -> None:
        """Follow the file, and save what is due. A failure is left in `fault`."""
        with self._in_memory:
            is_due = any(change.is_decision or saves_evidence for change in self._unsaved)
        with suppress(UserError):
            self._sync(None, saves=is_due or (self._is_behind and saves_evidence))

    def _sync(self, transition: Transition | None, saves: bool) -> None:
        with self._on_disk:
            try:
                with self.files.lock("state", _LOCK_PATIENCE_S) if saves else nullcontext():
                    self._follow_file()
                    if saves:
                        self._save(transition)
            except (OSError, NewerStoreError) as error:
                self._note_fault(error)
                raise UserError(f"the model store cannot save changes: {self.fault}") from error
            if self.fault and not (self._is_behind or self._unsaved):
                log.info("the model store works again")
                self.fault = ""

    def _follow_file(self) -> None:
        try:
            content = self.files.read_state()
        except UserError as error:
            raise OSError(str(error)) from error
        if content == self._content:
            return
        stored = self._parsed(content)
        self._content = content
        if stored is None:  # It is lost or damaged, and memory has the truth.
            self._is_behind = True
            return
        with self._in_memory:
            self._take_up(_replayed(stored, self._unsaved))

    def _save(self, transition: Transition | None) -> None:
        with self._in_memory:
            before = self.state
            saved_count = len(self._unsaved)
        after = transition(before) if transition else before
        content = msgspec.json.encode(after)
        write_atomically(self.files.state_path, content)
        self._content = content
        self._is_behind = False
        self.fault = ""
        with self._in_memory:
            del self._unsaved[:saved_count]
            self._take_up(_replayed(after, self._unsaved))
        _announce(before, after)

    def _take_up(self, state: State) -> None:
        self.state = state
        self.on_change()

    def _note_fault(self, error: Exception) -> None:
        fault = "another server holds its lock" if isinstance(error, Timeout) else one_line(error)
        if not self.fault:
            log.error("the model store cannot save changes, and driving goes on: %s", fault)
        self.fault = fault
        with self._in_memory:  # Or they would pile up for as long as it lasts.
            decisions = [change for change in self._unsaved if change.is_decision]
            self._is_behind = self._is_behind or len(decisions) < len(self._unsaved)
            self._unsaved = decisions

    def _parsed(self, content: bytes | None) -> State | None:
        """Return None if there is no state, or if it is damaged. A copy of it is then kept."""
        if content is None:
            return None
        try:
            return parse_state(content)
        except msgspec.DecodeError as error:
            copy = safe_output_path(self.files.state_path.with_name("damaged-state.json"))
            log.error(
                "%s is damaged (%s); it is kept as %s", self.files.state_path, error, copy.name
            )
            with suppress(OSError):
                write_atomically(copy, content)
            return None

    def _recovered(self) -> State:
        """Begin with whatever content is there. None of it steers until a person says so."""
        versions = [Version(sha256[:SHORT_HASH], sha256) for sha256 in self.files.stored_hashes()]
        if not versions:
            return State()
        by = Cause.now("start-up")
        reason = "the store's records were lost"
        record = Record(added=by.time, source=by.source, status=Status.RECOVERED, reason=reason)
        records = {version.sha256: record for version in versions}
        state = State(versions=(BUNDLED, *versions), records=records)
        log.warning("%s, so the bundled model steers; `models activate` chooses another", reason)
        return transitions.note(state, by, BUNDLED, "activated", reason)


def _replayed(state: State, changes: Iterable[_Unsaved]) -> State:
    for change in changes:
        with suppress(UserError):  # Another change came first.
            state = change.transition(state)
    return state


def _choices(state: State) -> object:
    steps = [(rollout.id, rollout.step, rollout.trial_car) for rollout in state.rollouts]
    return state.active, state.shadow, state.earlier, state.inbox, state.changes, steps


def _announce(before: State, after: State) -> None:
    """Log and count the history's new entries."""
    known = set(map(id, before.changes.entries))
    for change in after.changes.entries:
        if id(change) in known:
            continue
        is_setback = change.outcome in ("refused", "rolled_back")
        if change.outcome == "refused" or (
            is_setback and change.source in ("automatic", "rollout")
        ):
            metrics.SWAPS.labels(change.outcome).inc()
        words = ": ".join(filter(None, [change.outcome.replace("_", " "), change.reason]))
        level = logging.WARNING if is_setback else logging.INFO
        log.log(level, "%s: %s", change.model, words, extra={"model": change.model})
