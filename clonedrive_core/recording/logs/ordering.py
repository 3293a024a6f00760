"""Putting rows in the order driven, each frame once, however shuffled, split or copied."""

import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Container, Hashable, Sequence
from contextlib import suppress
from itertools import pairwise

from clonedrive_core.car.vehicle import MAX_JPEG_BYTES
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.recording.logs.driving_log import Row
from clonedrive_core.recording.logs.entries import Entry
from clonedrive_core.recording.logs.sources import Folder, StoredFile, stem_of
from clonedrive_core.recording.logs.timestamps import time_in_name_s

MAX_FRAME_GAP_S = 1.0  # Ten frames. After a longer gap, the recording was paused.
ASSUMED_FRAME_PERIOD_S = 0.1  # As the simulator usually records.
_BREAK_S = 2 * MAX_FRAME_GAP_S
_NO_DIGITS = str.maketrans("", "", "0123456789")
_SHUFFLED_SHARE = 0.05  # With more steps back in time than this, a run was sorted by someone.

_Timed = list[tuple[float, Entry]]


def find_copies(rows: Sequence[Row], centres: Sequence[StoredFile | None]) -> set[int]:
    """The rows whose frame an earlier row has too: the same name, and the same image."""
    stems = [stem_of(row.images[0]) for row in rows]
    counts = Counter(stems)
    namesakes = defaultdict(list)
    for index, stem in enumerate(stems):
        if stem and counts[stem] > 1:
            namesakes[stem].append(index)
    copies = set()
    for indices in namesakes.values():
        files = {centres[index] for index in indices}
        can_compare = all(files) and len({file.name[-4:].lower() for file in files if file}) == 1
        digests = {file: _digest(file) if len(files) > 1 else b"" for file in files if file}
        seen: set[Hashable] = set()
        for index in sorted(indices, key=lambda index: centres[index] is None):
            file = centres[index]
            key = digests[file] if can_compare and file else round(rows[index].steering, 3)
            if key in seen:
                copies.add(index)
            seen.add(key)
    return copies


def is_same_frame(stem: str, first: Entry, other: Entry) -> bool:
    """Whether two rows mean one image by this name. Any recording may have a 1.jpg."""
    ours, theirs = (
        entry.images[list(map(stem_of, entry.row.images)).index(stem)] for entry in (first, other)
    )
    if ours and theirs:
        return ours == theirs or _digest(ours) == _digest(theirs)
    return first.folder == other.folder or time_in_name_s(stem) is not None


def in_order_driven(
    entries: Sequence[Entry], runs: Container[Folder], warnings: list[str]
) -> tuple[list[Entry], list[float]]:
    """The entries, and the time to each from the one before. `runs` are the folders that we wrote.

    A series is the frames of one folder's logs whose names differ only in their digits, so that
    mirrored copies, say, do not get in among their originals.
    """
    timed: dict[Hashable, _Timed] = defaultdict(list)
    untimed: dict[Hashable, list[Entry]] = defaultdict(list)
    for entry in entries:
        if (time_s := time_in_name_s(entry.row.images[0])) is None:
            untimed[entry.log, kind_of(entry)].append(entry)
        else:
            timed[entry.folder, kind_of(entry)].append((time_s, entry))

    drives: list[_Timed] = []
    out_of_order = 0
    for series in timed.values():
        backwards = sum(b[0] < a[0] and b[1].log is a[1].log for a, b in pairwise(series))
        # The clock of a run may have outrun the real one, so that a later run overlaps it.
        if series[0][1].folder in runs and backwards <= _SHUFFLED_SHARE * len(series):
            drives.append(series)
        else:
            drives += _sorted_layers(series)
            out_of_order += backwards
    if out_of_order:
        warnings.append("the rows were out of order; sorted them by the time in their image names")

    ordered: list[Entry] = []
    steps_s: list[float] = []
    before_s = 0.0
    for drive in sorted(drives, key=lambda drive: drive[0][0]):
        first = drive[0][1]
        times_s = [before_s, *(time_s for time_s, _ in drive)]
        steps = [round(after - before, 3) for before, after in pairwise(times_s)]
        is_alike = ordered and kind_of(ordered[-1]) == kind_of(first)
        if not is_alike or first.folder in runs or ordered[-1].folder in runs:
            steps[0] = _BREAK_S
        steps_s += [step if 0 <= step <= MAX_FRAME_GAP_S else _BREAK_S for step in steps]
        ordered += [entry for _, entry in drive]
        before_s = times_s[-1]

    if untimed:
        warnings.append("the image names hold no time; assuming 10 frames a second")
    for rows in untimed.values():
        by_number = sorted(rows, key=_numbers_in_name)
        if by_number != rows:
            warnings.append("the rows were out of order; sorted them by their images' numbers")
        ordered += by_number
        steps_s += [_BREAK_S] + [ASSUMED_FRAME_PERIOD_S] * (len(rows) - 1)
    return ordered, steps_s


def kind_of(entry: Entry) -> str:
    return stem_of(entry.row.images[0]).translate(_NO_DIGITS)


def _sorted_layers(series: _Timed) -> list[_Timed]:
    """Sort by time. Unlike images of one moment are altered copies, and form their own drives."""
    layers: list[_Timed] = []
    depth = 0
    before_s = None
    for shot in sorted(series, key=_time_and_place):
        depth = depth + 1 if shot[0] == before_s else 0
        before_s = shot[0]
        if depth == len(layers):
            layers.append([])
        layers[depth].append(shot)
    return layers


def _numbers_in_name(entry: Entry) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d{1,30}", entry.row.images[0])]


def _time_and_place(shot: tuple[float, Entry]) -> tuple[float, str]:
    time_s, entry = shot
    centre = entry.images[0]
    return time_s, centre.location if centre else ""


def _digest(file: StoredFile) -> bytes:
    with suppress(UserError):
        return hashlib.sha256(file.read(MAX_JPEG_BYTES)).digest()
    return b""
