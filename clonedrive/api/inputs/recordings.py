"""Reading recordings, and choosing the rows of them to use."""

import os
from collections.abc import Iterable, Sequence

from clonedrive.api.inputs.paths import PathLike, as_path
from clonedrive.output import tell, warn
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.recording.reader import open_recording
from clonedrive_core.recording.recording import Recording
from clonedrive_core.recording.selection import select

__all__ = ["Recording", "read_recording"]

Recordings = PathLike | Recording | Sequence[PathLike | Recording]


def read_recording(path: PathLike) -> Recording:
    """Read a folder, its CSV file, a parent folder or a zip. `warnings` says what was amiss."""
    return open_recording(as_path(path))


def read_all(given: Recordings, to_do: str) -> list[Recording]:
    several = [given] if isinstance(given, str | os.PathLike | Recording) else given
    recordings = [
        source if isinstance(source, Recording) else read_recording(source) for source in several
    ]
    for recording in recordings:
        recording.require_frames(to_do)
    return recordings


def chosen_rows(
    recordings: list[Recording], keep_suspect: bool, leave_out: str | Sequence[str]
) -> list[Recording]:
    if not recordings:
        raise UserError("name at least one recording")
    return select(
        recordings, keep_suspect, [leave_out] if isinstance(leave_out, str) else leave_out
    )


def print_warnings(recordings: Iterable[Recording]) -> list[str]:
    lines = []
    for recording in recordings:
        read = [name for name, fate in recording.tables.items() if fate.startswith("read")]
        if len(recording.tables) > 1:
            tell([f"{recording.name}: read {', '.join(read)}"])
        lines += [f"{recording.name}: {warning}" for warning in recording.warnings]
    warn(lines)
    return lines
