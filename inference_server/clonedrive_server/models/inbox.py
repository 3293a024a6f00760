"""The store's folder as an inbox: a file that appears there is offered, as a push would be.

It is polled, as file events do not arrive on network and container mounts.
"""

import time
from contextlib import suppress
from functools import partial
from pathlib import Path

from filelock import Timeout
from msgspec.structs import replace

from clonedrive_core.model_file.contract import BadModelError
from clonedrive_core.model_file.devices import DeviceError
from clonedrive_core.model_file.limits import MAX_MODEL_BYTES
from clonedrive_core.model_file.names import check_name
from clonedrive_core.model_file.transfer import SHORT_HASH
from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.plumbing.files import MEGABYTE, read_bytes
from clonedrive_server.models.manager import ModelManager, Offer, Use
from clonedrive_server.store import transitions
from clonedrive_server.store.state import Cause, State, Status, Version

_Stamp = tuple[int, ...]

_REREAD_BYTES_PER_S = 2 * MEGABYTE  # On Windows, no stamp shows a copy that kept size and date.
_INTERRUPTED = "the server stopped while it checked this file; `models push` tries it again"
_TRITON = "Triton's layout of folders is not read; copy it to {name}.onnx"


class Inbox:
    def __init__(self, manager: ModelManager) -> None:
        self._manager = manager
        self._ledger = manager.ledger
        self._files = manager.ledger.files
        self._last_look: dict[str, _Stamp] = {}
        self._read: dict[str, _Stamp] = {}
        """The stamp of each file as it was last read, the longest ago first."""
        self._reread_at_s = 0.0
        self._unreadable: dict[str, str] = {}

    @property
    def refusals(self) -> dict[str, str]:
        """Why each of the folder's files was not taken, by name."""
        seen = self._ledger.state.inbox
        return {
            name: file.refusal for name, file in seen.items() if file.refusal
        } | self._unreadable

    def open(self) -> None:
        """Take what came while the server was stopped, unless checking it all would take long."""
        self._last_look = self._look(self._files.inbox())
        self.poll(takes_several=False)

    def poll(self, takes_several: bool = True) -> None:
        """Raises `UserError` or `OSError` if the store fails. The files are then tried again."""
        paths = self._files.inbox()
        look = self._look(paths)
        is_still = look == self._last_look
        settled = [name for name in look if look[name] == self._last_look.get(name)]
        self._last_look = look
        self._note_strays(paths)
        due = [name for name in settled if look[name] != self._read.get(name)]
        if not due and self._read and time.monotonic() > self._reread_at_s:
            due = [name for name in self._read if name in settled][:1]
        new = [name for name in due if self._is_new(name, paths[name], look[name])]
        has_company = not is_still or len(new) > 1
        if (new or self._ledger.state.checking) and (takes_several or not has_company):
            # Replicas take turns. A folder that is being filled is taken once it is still.
            with suppress(Timeout), self._files.lock("checking"):
                self._ledger.sync(saves_evidence=False)
                self._refuse_the_interrupted()
                if is_still:
                    self._take_all({name: paths[name] for name in new})
        if gone := self._ledger.state.inbox.keys() - self._files.inbox().keys():
            self._ledger.apply(partial(transitions.files_gone, names=gone))

    def _look(self, paths: dict[str, Path]) -> dict[str, _Stamp]:
        look: dict[str, _Stamp] = {}
        for name, path in paths.items():
            with suppress(FileNotFoundError):
                status = path.stat()
                look[name] = status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino
        return look

    def _note_strays(self, paths: dict[str, Path]) -> None:
        strays = {
            one_line(path.relative_to(self._files.folder).as_posix()): path.parents[1].name
            for path in self._files.triton_models()
        }
        present = {*map(one_line, paths), *strays}
        self._unreadable = {name: why for name, why in self._unreadable.items() if name in present}
        self._read = {name: stamp for name, stamp in self._read.items() if name in paths}
        for shown, name in strays.items():
            self._note_unreadable(shown, _TRITON.format(name=one_line(name)))

    def _note_unreadable(self, name: str, why: str) -> None:
        if self._unreadable.get(name) != why:
            self._unreadable = self._unreadable | {name: why}
            self._manager.refuse(Version(name, ""), "folder", why)

    def _is_new(self, name: str, path: Path, stamp: _Stamp) -> bool:
        """Read a file. One that is known mends the store's copy, if that is missing or damaged."""
        self._read.pop(name, None)
        try:
            check_name(name)
            content = read_bytes(path, MAX_MODEL_BYTES)
        except UserError as error:
            is_locked = isinstance(error.__cause__, PermissionError)  # As Windows does in mid-copy.
            if not is_locked:
                self._read[name] = stamp
            self._note_unreadable(one_line(name), one_line(error))
            return False
        self._unreadable = {other: why for other, why in self._unreadable.items() if other != name}
        self._reread_at_s = time.monotonic() + len(content) / _REREAD_BYTES_PER_S
        version = Version.of(name, content)
        if not self._is_seen(version):
            return True
        if version in self._ledger.state.versions:
            self._files.keep(version, content)
        self._read[name] = stamp
        return False

    def _is_seen(self, version: Version) -> bool:
        seen = self._ledger.state.inbox.get(version.name)
        return seen is not None and seen.sha256 == version.sha256

    def _take_all(self, paths: dict[str, Path]) -> None:
        """Let a file steer only if it came alone. Of several, nothing says which is meant."""
        if len(paths) == 1:
            ((name, path),) = paths.items()
            self._take(name, path, "activate")
            return
        taken = [self._take(name, path, "store") for name, path in paths.items()]
        stored = [version for version in taken if version]
        if len(stored) == 1:
            self._manager.offer(self._manager.stored(stored[0].name, "activate", "folder"))
        elif stored:
            by = Cause.now("folder")
            reason = f"{len(stored)} files came together, so none steers; `models activate` chooses"
            self._ledger.apply(
                lambda state: transitions.note(state, by, stored[-1], "stored", reason)
            )

    def _take(self, name: str, path: Path, use: Use) -> Version | None:
        """Offer a file once, whatever restarts. Return its version if it may steer."""
        content = read_bytes(path, MAX_MODEL_BYTES)
        version = Version.of(name, content)
        if self._is_seen(version):  # Another replica came first.
            return None
        if objection := _why_not(self._ledger.state, version):
            self._ledger.commit(
                partial(_turned_away, by=Cause.now("folder"), version=version, why=objection)
            )
            return None
        self._ledger.commit(partial(replace, checking=version))
        try:
            self._manager.offer(
                Offer(version, content, use, "folder"),
                partial(transitions.file_seen, version=version),
            )
        except (BadModelError, DeviceError) as error:
            refusal = one_line(error.__cause__ or error)
            self._ledger.apply(partial(transitions.file_seen, version=version, refusal=refusal))
            return None
        except (UserError, OSError):
            self._ledger.apply(partial(replace, checking=None))  # The machine's fault.
            raise
        return version

    def _refuse_the_interrupted(self) -> None:
        """Refuse a file whose check never ended. This server has the lock, so that one died."""
        if version := self._ledger.state.checking:
            by = Cause.now("folder")
            self._ledger.commit(partial(_turned_away, by=by, version=version, why=_INTERRUPTED))


def _why_not(state: State, version: Version) -> str:
    """Say why a file's content must not steer by being copied or renamed, if it must not."""
    record = state.record_of(version)
    if record.is_out:
        return f"this model was kept out before: {record.reason}"
    if record.status is Status.RECOVERED:
        return f"{record.reason}, and it may have been kept out; `models activate` chooses it"
    twins = (file.refusal for file in state.inbox.values() if file.sha256 == version.sha256)
    return next(filter(None, twins), "")


def _turned_away(state: State, by: Cause, version: Version, why: str) -> State:
    nameless = Version(version.sha256[:SHORT_HASH], version.sha256)
    if nameless in state.versions:  # The file gives a recovered version its name back.
        versions = tuple(version if other == nameless else other for other in state.versions)
        state = replace(state, versions=versions)
    state = transitions.note(state, by, version, "refused", why)
    return transitions.file_seen(state, version, why)
