"""How other commands find a stack, whichever ports its services have.

Each `up` leaves a note in the user's home folder, and holds a lock beside it while it runs.
"""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Literal, TypedDict

import filelock

from clonedrive_core.plumbing.files import discard, write_atomically
from clonedrive_core.plumbing.network import CONTROLLER_PORT, GATEWAY_PORT, INFERENCE_PORT, LOOPBACK

_USUAL_PORTS = {"gateway": GATEWAY_PORT, "inference": INFERENCE_PORT, "controller": CONTROLLER_PORT}


class _Note(TypedDict):
    folder: str
    gateway: int
    inference: int
    controller: int


@contextmanager
def announcing(gateway: int, inference: int, controller: int) -> Iterator[None]:
    note = _Note(
        folder=str(Path.cwd()), gateway=gateway, inference=inference, controller=controller
    )
    with ExitStack() as held:
        with suppress(OSError, RuntimeError):  # With no home folder, --server still works.
            path = _notes_folder() / f"{gateway}.json"
            path.parent.mkdir(parents=True, exist_ok=True)
            held.enter_context(_lock_of(path, timeout_s=1))
            write_atomically(path, json.dumps(note))
            held.callback(discard, path)
        yield


def address_of(service: Literal["gateway", "inference", "controller"]) -> str:
    """Return the address in this folder's stack, or else the simulator's, or else the usual."""

    def remoteness(note: _Note) -> tuple[bool, bool, bool]:
        has_moved = note[service] != _USUAL_PORTS[service]
        return note["folder"] != str(Path.cwd()), note["gateway"] != GATEWAY_PORT, has_moved

    nearest = min(_live_notes(), key=remoteness, default=None)
    return f"{LOOPBACK}:{nearest[service] if nearest else _USUAL_PORTS[service]}"


def _live_notes() -> list[_Note]:
    notes = []
    with suppress(OSError, RuntimeError):
        for path in sorted(_notes_folder().glob("*.json")):
            try:
                with _lock_of(path, timeout_s=0):
                    discard(path)  # Its stack was killed.
            except filelock.Timeout:
                with suppress(OSError, ValueError):
                    notes.append(json.loads(path.read_bytes()))
    return notes


def _notes_folder() -> Path:
    return Path.home() / ".clonedrive" / "stacks"


def _lock_of(note: Path, timeout_s: float) -> filelock.BaseFileLock:
    return filelock.FileLock(note.with_suffix(".lock"), timeout=timeout_s)
