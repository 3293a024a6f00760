"""Reading `state.json`, of today's format or of version 1."""

import msgspec
from msgspec import Struct

from clonedrive_core.model_file.names import normalised
from clonedrive_core.plumbing.errors import UserError
from clonedrive_server.store import transitions
from clonedrive_server.store.state import (
    BUNDLED,
    FORMAT_VERSION,
    HISTORY_FORMAT_VERSION,
    Cause,
    History,
    InboxFile,
    Record,
    Sha256,
    State,
    Status,
    Version,
)


class NewerStoreError(UserError):
    pass


class _Versioned(Struct):
    format_version: int


class _Formats(_Versioned):
    changes: _Versioned | None = None


class _Rollout1(Struct):
    model: str
    sha256: Sha256
    step: str


class _State1(Struct):
    active: Version = BUNDLED
    history: tuple[Version, ...] = ()
    shadow: Version | None = None
    seen: dict[str, Sha256] = {}
    refusals: dict[str, str] = {}
    checking: Version | None = None
    rolled_back: dict[Sha256, str] = {}
    rollout: _Rollout1 | None = None
    changes: History = History()


def parse_state(content: bytes) -> State:
    """Raises `msgspec.DecodeError` if it is damaged, and `NewerStoreError`."""
    formats = msgspec.json.decode(content, type=_Formats)
    has_newer_history = formats.changes and formats.changes.format_version > HISTORY_FORMAT_VERSION
    if formats.format_version > FORMAT_VERSION or has_newer_history:
        raise NewerStoreError("it is a newer model store; upgrade clonedrive")
    if formats.format_version == 1:
        return _from_version_1(msgspec.json.decode(content, type=_State1))
    return msgspec.json.decode(content, type=State)


def _from_version_1(old: _State1) -> State:
    """It kept no records, and copies only of the models in use. The inbox copies the others."""
    files = [Version(normalised(name), sha256) for name, sha256 in old.seen.items()]
    inbox = {
        file.name: InboxFile(file.sha256, old.refusals.get(name, ""))
        for name, file in zip(old.seen, files, strict=True)
    }
    accepted = [file for file in files if not inbox[file.name].refusal]
    in_use = [*old.history, *filter(None, [old.shadow]), old.active]
    versions = [BUNDLED, *(version for version in in_use if version not in accepted), *accepted]
    hashes = {version.sha256 for version in versions} | old.rolled_back.keys()
    starts = [change.sha256 for change in old.changes.entries if change.source == "start-up"]
    state = State(
        versions=tuple(dict.fromkeys(versions)),
        records={sha256: _record_in(old, sha256) for sha256 in hashes - {BUNDLED.sha256}},
        active=old.active,
        earlier=old.history,
        shadow=old.shadow,
        inbox=inbox,
        checking=old.checking,
        started_with=starts[-1] if starts else None,
        changes=old.changes,
    )
    if old.rollout and old.rollout.step in ("shadow", "trial"):
        candidate = Version(old.rollout.model, old.rollout.sha256)
        reason = "the server stopped in the middle of it"
        state = transitions.note(state, Cause.now("rollout"), candidate, "cancelled", reason)
    return state


def _record_in(old: _State1, sha256: str) -> Record:
    own = [change for change in old.changes.entries if change.sha256 == sha256]
    endings = [change.reason for change in own if change.outcome in ("refused", "rolled_back")]
    status = Status.STORED
    reason = ""
    if sha256 in old.rolled_back and sha256 != old.active.sha256:
        is_automatic = old.rolled_back[sha256] in ("automatic", "rollout")
        status = Status.KEPT_OUT if is_automatic else Status.ROLLED_BACK
        reason = endings[-1] if endings else "it was rolled back"
    elif sha256 in {version.sha256 for version in (old.active, *old.history)}:
        status = Status.UNGUARDED
        reason = "it steered before there was probation"
    added = own[0].time if own else ""
    source = own[0].source if own else ""
    return Record(added=added, source=source, status=status, reason=reason)
