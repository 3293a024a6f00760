"""An incident on the disk: an ordinary run, with a file that says what happened."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import discard, read_text, write_atomically
from clonedrive_core.recording.frame_facts import Authority, EventKind

INCIDENT_FORMAT_VERSION = 1
INCIDENT_NAME = "incident.json"
KEEP_NAME = "keep"
"""An incident that holds a file of this name is never deleted."""
ROAD_EVENTS: tuple[EventKind, ...] = ("departure", "intervention")

CauseKind = Literal[
    "too_little", "too_much", "wrong_way", "lag", "service", "model_failed", "person", "not_clear"
]


class Event(msgspec.Struct, frozen=True):
    kind: EventKind
    blamed: Authority
    model: str
    metres: float
    """Since the car connected."""
    time_s: float
    """Since 1970."""
    row: Annotated[int, msgspec.Meta(ge=0)] = 0
    """In its incident."""


class Incident(msgspec.Struct, frozen=True, kw_only=True):
    format_version: int = INCIDENT_FORMAT_VERSION
    kind: EventKind
    """That of its gravest event, which the other fields are about too."""
    time: str
    """ISO 8601, with its zone."""
    car: int
    model: str
    sha256: str
    speed_mph: float
    lag_s: float | None
    cause: CauseKind
    explanation: str
    seconds: float
    frames: int
    events: list[Event]

    @property
    def road_events(self) -> list[Event]:
        return [event for event in self.events if event.kind in ROAD_EVENTS]


class _Version(msgspec.Struct):
    format_version: int


def read_incident(folder: Path) -> Incident:
    text = read_text(folder / INCIDENT_NAME)
    try:
        if msgspec.json.decode(text, type=_Version).format_version > INCIDENT_FORMAT_VERSION:
            raise UserError(f"{folder} is in a newer format; upgrade clonedrive")
        return msgspec.json.decode(text, type=Incident)
    except (msgspec.DecodeError, RecursionError) as error:
        raise UserError(f"{folder / INCIDENT_NAME} is damaged: {error}") from error


def write_incident(folder: Path, incident: Incident) -> None:
    write_atomically(folder / INCIDENT_NAME, msgspec.json.format(msgspec.json.encode(incident)))


def is_incident(path: Path) -> bool:
    return (path / INCIDENT_NAME).is_file()


def incident_folders(path: Path) -> list[Path]:
    """Return `path` if it is an incident, or else the incidents in it, the oldest first."""
    if is_incident(path):
        return [path]
    folders = (file.parent for file in path.glob(f"*/{INCIDENT_NAME}"))
    return sorted(folder for folder in folders if not folder.name.startswith("."))


def readable_incidents(path: Path) -> Iterator[tuple[Path, Incident]]:
    for folder in incident_folders(path):
        with suppress(UserError, OSError):
            yield folder, read_incident(folder)


def is_kept(folder: Path) -> bool:
    return (folder / KEEP_NAME).exists()


def mark_kept(folder: Path, keeps: bool) -> None:
    if keeps:
        (folder / KEEP_NAME).touch()
    else:
        discard(folder / KEEP_NAME)


def as_json(folder: Path, incident: Incident) -> dict[str, object]:
    facts: dict[str, object] = msgspec.to_builtins(incident)
    return {"name": folder.name, "folder": str(folder), "kept": is_kept(folder)} | facts
