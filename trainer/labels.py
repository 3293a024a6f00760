"""Steering labels: smoothing them, and evening out how often each kind is seen."""

import numpy as np

from recording.frames import Floats
from recording.reader import Recording
from recording.summary import STRAIGHT_BELOW


def smoothed_steering(recording: Recording, frames: int) -> Floats:
    """A centred moving average that never reaches over a gap in time, or into a standstill."""
    smoothed = recording.steering.copy()
    before, after = (frames - 1) // 2, frames // 2
    for stretch in recording.kept_stretches:
        rows = slice(stretch.start, stretch.stop)
        counted = recording.moving[rows].astype(float)
        sums, counts = (
            np.convolve(values, np.ones(before + after + 1))[after : after + len(stretch)]
            for values in (recording.steering[rows] * counted, counted)
        )
        np.divide(sums, counts, out=smoothed[rows], where=counts > 0)
    return smoothed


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
    return np.asarray(result * weights.sum() / result.sum())
