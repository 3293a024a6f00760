"""Holding out whole stretches: neighbouring frames are near copies, so single rows would leak."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from clonedrive_core.recording.recording import CENTER, Recording

_STRETCH_ROWS = 100  # Neighbours are near copies, so rows are held out in stretches.
_MOST_FAMILIAR_STRETCHES = 2
_GUARD_ROWS = 3  # Left unused on each side of a held-out stretch.


@dataclass(frozen=True)
class Split:
    training: NDArray[np.bool_]
    validation: list[range]
    test: list[range]
    familiar: list[range] = field(default_factory=list)
    """Some of the training rows. An epoch that fails even these passed the others by luck."""


def split_rows(recording: Recording, validation_share: float, test_share: float) -> Split:
    """Spread the held-out stretches evenly over the rows that can be learned from."""
    usable = recording.usable & np.array([bool(images[CENTER]) for images in recording.images])
    rows = np.flatnonzero(usable)
    shares = [share for share in (validation_share, test_share) if share]
    held_out: list[list[range]] = [[], []]
    pieces = max(round(len(rows) * validation_share / _STRETCH_ROWS), 1)
    for piece in np.array_split(rows, pieces):
        start = round(len(piece) * (1 - sum(shares)) / 2)
        for stretches, share in zip(held_out, shares, strict=False):
            taken = piece[start : start + round(len(piece) * share)]
            start += len(taken)
            if len(taken):
                stretches += _unbroken(recording, int(taken[0]), int(taken[-1]) + 1)

    training = recording.usable & ~_guarded(recording, held_out[0] + held_out[1])
    familiar = [
        stretch
        for piece in np.array_split(rows, pieces)[:_MOST_FAMILIAR_STRETCHES]
        if len(start_of_piece := piece[: min(len(piece) // 3, 2 * _STRETCH_ROWS)])
        for stretch in _unbroken(recording, int(start_of_piece[0]), int(start_of_piece[-1]) + 1)
    ]
    return Split(training, held_out[0], held_out[1], familiar)


def _unbroken(recording: Recording, start: int, stop: int) -> list[range]:
    parts = (
        range(max(start, whole.start), min(stop, whole.stop)) for whole in recording.kept_stretches
    )
    return [part for part in parts if len(part) > 1]


def split_again(
    recording: Recording, before: Split, validation_share: float, test_share: float
) -> Split:
    """Split for a model that met some of these rows `before`: each of those keeps its part.

    So nothing that it trained on is held out, unless no other row is left to choose an epoch by.
    """
    is_met = before.training | _guarded(recording, before.validation + before.test)
    if not is_met.any():
        return split_rows(recording, validation_share, test_share)
    unmet = replace(recording, left_out=recording.left_out | set(np.flatnonzero(is_met).tolist()))
    new = split_rows(unmet, validation_share, test_share)
    usual = split_rows(recording, validation_share, test_share)
    validation = before.validation + new.validation
    if not validation:
        return usual
    test = before.test + new.test
    training = recording.usable & ~_guarded(recording, validation + test)
    return Split(training, validation, test, usual.familiar)


def stretches_of(recording: Recording, is_chosen: NDArray[np.bool_]) -> list[range]:
    """Return the unbroken runs of the chosen rows."""
    edges = np.flatnonzero(np.diff(is_chosen, prepend=False, append=False)).reshape(-1, 2)
    return [part for start, stop in edges.tolist() for part in _unbroken(recording, start, stop)]


def _guarded(recording: Recording, stretches: list[range]) -> NDArray[np.bool_]:
    """Mark the rows of these stretches, and their neighbours."""
    is_near = np.zeros(len(recording), bool)
    for stretch in stretches:
        is_near[max(stretch.start - _GUARD_ROWS, 0) : stretch.stop + _GUARD_ROWS] = True
    return is_near
