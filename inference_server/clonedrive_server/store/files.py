"""The model store on disk.

    NAME.onnx               what users push, train or copy here
    .store/state.json       the choice of models, the rollout, and the history of changes
    .store/SHA256.onnx      a private copy of each, safe from whatever happens to NAME.onnx

Copies are written before the state that names them, so a kill at any moment leaves a whole store.
"""

import hashlib
import json
import logging
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock

from clonedrive_core.model_file.contract import BadModelError
from clonedrive_core.model_file.limits import MAX_MODEL_BYTES
from clonedrive_core.model_file.store_layout import PRIVATE_FOLDER
from clonedrive_core.model_file.transfer import BUNDLED_NAME, PUNCTUATION_IN_NAMES
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import (
    MEGABYTE,
    discard,
    read_bytes,
    write_atomically,
)
from clonedrive_server.models.history import (
    HISTORY_FORMAT_VERSION,
    MAX_CHANGES,
    Change,
    Source,
    change_now,
)
from clonedrive_server.models.rollout import Rollout

STORE_FORMAT_VERSION = 1
HISTORY_LENGTH = 20  # Of the models to roll back to. Each is a private copy on disk.
_ROLLBACKS_KEPT = 100
_MAX_STATE_BYTES = 16 * MEGABYTE
_NAME = re.compile(rf"\w[\w{re.escape(PUNCTUATION_IN_NAMES)}]{{0,99}}(?<![ .])")
_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\..*)?", re.IGNORECASE)
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Version:
    """A name, and the exact content that it had."""

    name: str
    sha256: str

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not re.fullmatch(r"([0-9a-f]{64})?", self.sha256):
            raise ValueError("no name and digest")

    @classmethod
    def of(cls, name: str, content: bytes) -> "Version":
        return cls(name, hashlib.sha256(content).hexdigest())


BUNDLED = Version(BUNDLED_NAME, sha256="")  # Never copied, so that an upgrade brings the new one.


@dataclass
class State:
    """All that state.json holds. It is one file, so that a change and its record are atomic."""

    format_version: int = STORE_FORMAT_VERSION
    active: Version = BUNDLED
    history: list[Version] = field(default_factory=list)
    """Earlier active models, oldest first."""
    shadow: Version | None = None
    seen: dict[str, str] = field(default_factory=dict)
    """The digest of each file already dealt with, so that only new content is activated."""
    refusals: dict[str, str] = field(default_factory=dict)
    """Why each of those files was refused, if it was."""
    checking: Version | None = None
    """The file that a server is checking. If that kills the server, the next one finds it here."""
    rolled_back: dict[str, str] = field(default_factory=dict)
    """By digest, the source of each rollback. A start-up does not activate such a model again."""
    rollout: Rollout | None = None
    changes: list[Change] = field(default_factory=list)

    @classmethod
    def read(cls, stored: dict[str, Any]) -> "State":
        return cls(
            active=Version(**stored["active"]) if "active" in stored else BUNDLED,
            history=[Version(**version) for version in stored.get("history", ())],
            shadow=Version(**stored["shadow"]) if stored.get("shadow") else None,
            seen={**stored.get("seen", {})},
            refusals={**stored.get("refusals", {})},
            checking=Version(**stored["checking"]) if stored.get("checking") else None,
            rolled_back={**stored.get("rolled_back", {})},
            rollout=Rollout.read(stored["rollout"]) if stored.get("rollout") else None,
            changes=[*stored["changes"]["entries"]] if "changes" in stored else [],
        )

    def as_text(self) -> str:
        changes = {"format_version": HISTORY_FORMAT_VERSION, "entries": self.changes}
        return json.dumps(vars(self) | {"changes": changes}, default=vars)

    @property
    def candidate(self) -> Version | None:
        """The model of the rollout under way."""
        rollout = self.rollout
        return Version(rollout.model, rollout.sha256) if rollout and rollout.is_open else None

    @property
    def in_use(self) -> tuple[Version, Version | None, Version | None]:
        return self.active, self.shadow, self.candidate

    def record(self, version: Version, source: Source, outcome: str, reason: str = "") -> None:
        self.changes.append(change_now(version.name, version.sha256, source, outcome, reason))

    def trim(self) -> None:
        del self.history[:-HISTORY_LENGTH]
        del self.changes[:-MAX_CHANGES]
        self.rolled_back = dict(list(self.rolled_back.items())[-_ROLLBACKS_KEPT:])


def check_name(name: str) -> None:
    is_too_long = len(name.encode(errors="replace")) > 200
    composed = unicodedata.normalize("NFC", name)  # macOS may spell an accent as a mark apart.
    if not _NAME.fullmatch(composed) or _WINDOWS_DEVICES.fullmatch(name) or is_too_long:
        raise UserError(
            f"{name[:60]!r} cannot name a model: use up to 100 letters, digits, spaces, dots,"
            " dashes and underscores"
        )
    if name == BUNDLED.name:
        raise UserError(f"the name {name!r} is taken by the model that ships with clonedrive")


class ModelStore:
    def __init__(self, folder: Path, bundled: Path) -> None:
        self.folder = folder
        self._bundled = bundled
        self._private = folder / PRIVATE_FOLDER
        self._state_path = self._private / "state.json"
        try:
            self._private.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise UserError(f"cannot use {folder} as the model store: {error.strerror}") from error
        self._lock = FileLock(self._private / "state.lock")  # Replicas may share the folder.
        self._latest: tuple[bytes | None, State] = None, State()

    def files(self) -> dict[str, Path]:
        return {
            path.stem: path
            for path in sorted(self.folder.iterdir())
            if path.suffix.lower() == ".onnx" and not path.name.startswith(".") and path.is_file()
        }

    def own_spelling(self, name: str) -> str:
        """Return a name as the store spells it.

        On Windows and macOS, `Model` and `model` are one file, and so one model.
        """
        wanted = self.folder / f"{name}.onnx"
        files = self.files()
        if name in files or not wanted.exists():
            return name
        return next((other for other, path in files.items() if path.samefile(wanted)), name)

    @property
    def is_new(self) -> bool:
        return not self._state_path.exists()

    def state(self) -> State:
        """Return the saved state. Callers share the object, so only `changing` may change one."""
        content = self._stored_state()
        latest = self._latest
        if content != latest[0]:
            latest = content, self._parsed(content)
            self._latest = latest
        return latest[1]

    def lock(self, name: str) -> BaseFileLock:
        """Return a lock that never waits. The system frees it if its process dies."""
        return FileLock(self._private / f"{name}.lock", timeout=0, thread_local=False)

    def _stored_state(self) -> bytes | None:
        return None if self.is_new else read_bytes(self._state_path, _MAX_STATE_BYTES)

    def _parsed(self, content: bytes | None) -> State:
        if content is None:
            return State()
        try:
            stored = json.loads(content)
            history_version = stored.get("changes", {}).get(
                "format_version", HISTORY_FORMAT_VERSION
            )
            if (
                stored["format_version"] > STORE_FORMAT_VERSION
                or history_version > HISTORY_FORMAT_VERSION
            ):
                raise UserError(f"{self.folder} is a newer model store; upgrade clonedrive")
            return State.read(stored)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            message = f"{self._state_path} is damaged; delete it, and the newest model will drive"
            raise UserError(message) from error

    @contextmanager
    def changing(self) -> Iterator[State]:
        """Yield the state, and save it if the block succeeds."""
        with self._lock:
            state = self._parsed(self._stored_state())
            yield state
            state.trim()
            write_atomically(self._state_path, state.as_text())
            needed = {kept.sha256 for kept in (*state.in_use, *state.history) if kept}
            for path in self._private.iterdir():
                if path.suffix in (".onnx", ".partial") and path.stem not in needed:
                    discard(path)

    def keep_copy(self, version: Version, content: bytes) -> None:
        """Call inside `changing`, for each version put into the state."""
        if version == BUNDLED:
            return
        try:
            self.content(version)
        except UserError:
            write_atomically(self._path_of(version), content)

    def content(self, version: Version) -> bytes:
        content = read_bytes(self._path_of(version), MAX_MODEL_BYTES)
        if version != BUNDLED and Version.of(version.name, content) != version:
            raise BadModelError("the store's copy of it is damaged")
        return content

    def size_bytes(self, version: Version) -> int:
        path = self._path_of(version)
        return path.stat().st_size if path.exists() else 0

    def add_file(self, version: Version, content: bytes, replace: bool) -> None:
        path = self.files().get(version.name, self.folder / f"{version.name}.onnx")
        if path.exists() and not replace and read_bytes(path, MAX_MODEL_BYTES) != content:
            raise UserError(
                f"the store has another model named {version.name}; pass --name, or --force"
            )
        write_atomically(path, content)

    def _path_of(self, version: Version) -> Path:
        return self._bundled if version == BUNDLED else self._private / f"{version.sha256}.onnx"


def file_stamp(path: Path) -> tuple[int, int, int]:
    """Return what changes when a file does, with its modification time first."""
    status = path.stat()
    return status.st_mtime_ns, status.st_size, status.st_ino
