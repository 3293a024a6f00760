"""The swap history: what became of each model that was offered, when, and why."""

from datetime import UTC, datetime
from typing import Literal, TypedDict

from clonedrive_core.plumbing.errors import one_line

HISTORY_FORMAT_VERSION = 1
MAX_CHANGES = 200
_LONGEST_REASON = 300
_TIME_FORMAT = "%Y-%m-%dT%H:%M:%SZ"

Source = Literal["push", "page", "folder", "start-up", "command", "rollout", "automatic"]
"""The way by which a change came. `command` is any call that names a stored model."""


class Change(TypedDict):
    """One entry. protos/clonedrive_protos/models.proto lists the outcomes."""

    time: str
    model: str
    sha256: str
    source: str
    outcome: str
    reason: str


def change_now(model: str, sha256: str, source: Source, outcome: str, reason: str) -> Change:
    return Change(
        time=datetime.now(UTC).strftime(_TIME_FORMAT),
        model=one_line(model, 100),
        sha256=sha256,
        source=source,
        outcome=outcome,
        reason=one_line(reason, _LONGEST_REASON),
    )


def timestamp_s(change: Change) -> float:
    return datetime.fromisoformat(change["time"]).timestamp()
