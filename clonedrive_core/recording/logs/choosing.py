"""Which tables are logs, by one rule: each frame belongs to one table.

`driving_log.csv` has the first claim. Any other table is read too, unless it repeats the frames of
one that was, as a backup does; or has no speed beside one that has, as a list of samples does.
"""

import math
import re
from collections.abc import Sequence

from clonedrive_core.recording.logs.entries import Entry, Table
from clonedrive_core.recording.logs.ordering import is_same_frame
from clonedrive_core.recording.logs.sources import LOG_NAME, stem_of

_BACKUP = re.compile(r"copy|copi[ae]|kopie|backup|(?<![a-z])(bak|old|orig(inal)?)(?![a-z])|\.zip/")
# Of the shorter table's frames. With more in common than this, one is a version of the other;
# with less, they are two drives that were cut from one.
_SHARED_BY_A_VERSION = 0.9
_SHARED_BY_A_BACKUP = 0.1
_FRAMES_COMPARED = 8  # Each costs two reads.


def choose_logs(tables: Sequence[Table]) -> dict[Table, str]:
    """Why each table that is no log of its own is passed over."""
    if len(tables) <= 1:
        return {}
    read: list[tuple[Table, dict[str, Entry]]] = []
    passed_over = {}
    for table in sorted(tables, key=_claim):
        frames = {stem_of(name): e for e in table.entries for name in e.row.images if name}
        reasons = (_objection(table, frames, *other) for other in read)
        if reason := next(filter(None, reasons), ""):
            passed_over[table] = reason
        else:
            read.append((table, frames))
    return passed_over


def _claim(table: Table) -> tuple[bool, bool, bool, int, int]:
    """The strongest sorts first."""
    rank = _is_backup(table), not _is_simulators(table), not _has_speed(table)
    return *rank, len(table.folder), -len(table.entries)


def _objection(table: Table, frames: dict[str, Entry], log: Table, taken: dict[str, Entry]) -> str:
    if _is_simulators(table) and not _is_backup(table) and len(table.folder) == len(log.folder):
        return ""  # Recordings side by side. Whatever frames they share are counted once.
    shared = sorted(frames.keys() & taken.keys())
    compared = shared[:: max(len(shared) // _FRAMES_COMPARED, 1)]
    is_a_drive = _has_speed(table) and not _is_backup(table)
    most_shared = _SHARED_BY_A_VERSION if is_a_drive else _SHARED_BY_A_BACKUP
    if len(shared) > most_shared * min(len(frames), len(taken)) and any(
        is_same_frame(stem, frames[stem], taken[stem]) for stem in compared
    ):
        unread = sum(stem_of(entry.row.images[0]) not in taken for entry in table.entries)
        fate = f"its {unread:,} other row(s) are not read" if unread else "counted each once"
        return f"it repeats frames of {log.name}; {fate}"
    is_beside = table.folder[: len(log.folder)] == log.folder or not table.folder
    if is_beside and _has_speed(log) and not (_has_speed(table) or _is_simulators(table)):
        return f"it has no speed, so it is a list of samples and {log.name} is the log"
    return ""


def _is_simulators(table: Table) -> bool:
    return table.file.name.lower() == LOG_NAME


def _is_backup(table: Table) -> bool:
    return bool(_BACKUP.search(table.name.lower()))


def _has_speed(table: Table) -> bool:
    return not math.isnan(table.entries[0].row.speed_mph)
