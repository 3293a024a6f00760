"""Checking from the images that the left camera is on the left.

Scripts that save mirrored copies often leave each side image in its column, or mirror only the
centre one. Either way, half of the side labels would then steer off the road.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from clonedrive_core.car.vehicle import MAX_JPEG_BYTES
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.recording.frames import Image, decode_stored
from clonedrive_core.recording.logs.entries import Entry
from clonedrive_core.recording.logs.ordering import kind_of

_ROWS_COMPARED = 6
_CLEARLY_BETTER = 0.8  # The most that another reading's misfit may be, of the log's own.
_ROAD_ROWS = slice(75, 130)


def with_true_sides(entries: Sequence[Entry], warnings: list[str]) -> list[Entry]:
    """Put the side cameras right.

    Each set of rows whose images are named and stored alike is judged as one.
    """
    sets: dict[Hashable, list[int]] = defaultdict(list)
    for at, entry in enumerate(entries):
        if (centre := entry.images[0]) and all(entry.images):
            place = centre.location.removesuffix(centre.name)
            sets[entry.log.location, place, kind_of(entry)].append(at)
    checked = list(entries)
    if len(sets) <= 1:  # Copies come beside their originals.
        return checked
    for rows in sets.values():
        sample = [entries[at] for at in rows[:: max(len(rows) // _ROWS_COMPARED, 1)]]
        as_logged, swapped, unmirrored = sum(map(_misfits, sample), np.zeros(3))
        if not min(swapped, unmirrored) < _CLEARLY_BETTER * as_logged:
            continue
        for at in rows:
            checked[at] = _mended(entries[at], swaps=bool(swapped < unmirrored))
        done = "swapped left and right" if swapped < unmirrored else "dropped their side images"
        warnings.append(
            f"{len(rows):,} row(s) are mirrored copies whose side columns do not match, such as"
            f" {sample[0].row.images[0]!r}; {done}"
        )
    return checked


def _mended(entry: Entry, swaps: bool) -> Entry:
    (name, *names) = entry.row.images
    (image, *images) = entry.images
    row = entry.row._replace(images=(name, *(names[::-1] if swaps else ("", ""))))
    return entry._replace(row=row, images=(image, *(images[::-1] if swaps else (None, None))))


def _misfits(entry: Entry) -> np.ndarray:
    """How unlike the centre image, moved aside, they are: as logged, swapped, and mirrored."""
    from clonedrive_core.recording.camera import (  # Late: OpenCV is slow to load.
        SIDE_CAMERA_OFFSET_M,
        warp_frame,
    )

    try:
        centre, left, right = (decode_stored(i.read(MAX_JPEG_BYTES)) for i in entry.images if i)
    except UserError:
        return np.zeros(3)

    def misfit(middle: Image, *sides: Image) -> float:
        moved = [warp_frame(middle, side * SIDE_CAMERA_OFFSET_M, 0) for side in (-1, 1)]
        return float(abs(np.subtract(moved, sides, dtype=np.int16)[:, _ROAD_ROWS]).mean())

    mirrored = np.ascontiguousarray(centre[:, ::-1])
    return np.array(
        [misfit(centre, left, right), misfit(centre, right, left), misfit(mirrored, left, right)]
    )
