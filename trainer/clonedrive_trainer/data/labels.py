"""Steering labels: smoothing them, and evening out how often each kind is seen."""

from dataclasses import replace

import numpy as np

from clonedrive_core.recording.frames import Floats
from clonedrive_core.recording.recording import Recording
from clonedrive_core.recording.summary import STRAIGHT_BELOW

HISTOGRAM_EDGES = np.linspace(-1.025, 1.025, 42)


def smoothed_steering(recording: Recording, frames: int) -> Floats:
    """A centred moving average that never reaches over a gap in time, or into a standstill."""
    smoothed = recording.steering.copy()
    before = (frames - 1) // 2
    after = frames // 2
    for stretch in recording.kept_stretches:
        rows = slice(stretch.start, stretch.stop)
        counted = recording.moving[rows].astype(float)
        sums, counts = (
            np.convolve(values, np.ones(before + after + 1))[after : after + len(stretch)]
            for values in (recording.steering[rows] * counted, counted)
        )
        np.divide(sums, counts, out=smoothed[rows], where=counts > 0)
    return smoothed


def relabelled(recording: Recording) -> Recording:
    """Label a model's rows with the steering that the road needed, if it left it or was saved.

    An intervention shows only the last second of a mistake. This shows how to avoid it (DAgger).
    """
    if not (recording.by_safety_driver or recording.departure_rows):
        return recording
    known = recording.by_model & recording.positions.keys()
    rows = recording.rows.copy()
    for row in known:
        rows[row] = rows[row]._replace(steering=recording.positions[row].steering_to_centre())
    return replace(recording, rows=rows, by_model=recording.by_model - known)


def balanced(steering: Floats, weights: Floats, equalise: bool, max_straight: float) -> Floats:
    """New weights with the same sum: left, straight and right made equal, then straight capped."""
    straight = abs(steering) < STRAIGHT_BELOW
    result = weights.copy()
    if equalise:
        for kind in (straight, ~straight & (steering < 0), ~straight & (steering > 0)):
            result[kind] /= result[kind].sum()
    turning = result[~straight].sum()
    if turning > 0 and result[straight].sum() > max_straight * result.sum():
        result[straight] *= max_straight / (1 - max_straight) * turning / result[straight].sum()
    if np.array_equal(result, weights):
        return result
    result *= weights.sum() / result.sum()
    if result[straight].sum() >= weights[straight].sum():  # Scarce, and equalising was asked for.
        return result
    return _no_more_peaked(result, weights, steering)


def _no_more_peaked(weights: Floats, before: Floats, steering: Floats) -> Floats:
    """Cap the weights, so that no bar of the histogram ends higher than the highest began.

    The side cameras of a straight stretch are two more spikes, at plus and minus their nudge.
    What the straight labels give up must go to the bends, and not to those.
    """
    bar = np.digitize(steering, HISTOGRAM_EDGES)
    ceiling = np.bincount(bar, before).max()
    may_grow = abs(steering) >= STRAIGHT_BELOW
    for _ in HISTOGRAM_EDGES:
        heights = np.bincount(bar, weights)[bar]
        is_over = heights > ceiling * (1 + 1e-9)
        if not is_over.any():
            return weights
        may_grow &= ~is_over
        if not may_grow.any():
            break
        weights[is_over] *= ceiling / heights[is_over]
        weights[may_grow] *= 1 + (before.sum() - weights.sum()) / weights[may_grow].sum()
    return before.copy()
