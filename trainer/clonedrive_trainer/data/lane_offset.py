"""The line that a driver keeps to on each track, so that our drawn frames can teach the same."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from clonedrive_core.proving_ground.localisation.recognition import track_of_each_row
from clonedrive_core.proving_ground.offline.replay import Driver
from clonedrive_core.proving_ground.track.layout import Kind
from clonedrive_core.recording.recording import Recording
from clonedrive_trainer.data.labels import smoothed_steering
from clonedrive_trainer.recipe import Recipe

LaneOffsets = dict[Kind, float]
"""Metres right of the middle. A track on which the driver keeps to neither side is left out."""

_FRAMES_A_TRACK = 200
_SMOOTHING_FRAMES = 15  # Evens out a keyboard's taps.
_OWN_LINE_FROM_M = 1.0  # Drivers who aim for the middle wander this much.
_WIDEST_LINE_M = 2.5  # Any wider, and the expert would drive at the edge.
# To real side images, the bundled model answers about this much of what it was taught.
_CENTRING_RESPONSE = 0.85


def lane_offsets_of(
    recordings: Sequence[Recording], centring_model: Driver, recipe: Recipe
) -> LaneOffsets:
    """Find the lane that each recording keeps to.

    From how hard a model that seeks the middle pulls against the driver. `recipe` is its own.
    """
    rows_on: dict[Kind, list[tuple[Recording, int]]] = defaultdict(list)
    for recording in recordings:
        for row, track in enumerate(track_of_each_row(recording)):
            if track and recording.usable[row]:
                rows_on[track].append((recording, row))
    driven = {
        recording: smoothed_steering(recording, _SMOOTHING_FRAMES) for recording in recordings
    }

    lane_offsets = {}
    for track, rows in rows_on.items():
        pulls = [
            driven[recording][row] - centring_model(frame)
            for recording, row in rows[:: len(rows) // _FRAMES_A_TRACK + 1]
            if (frame := recording.frame(row)) is not None
        ]
        line_m = float(np.median(pulls or [0])) / (recipe.augment.steering_per_m or np.inf)
        if abs(line_m) > _OWN_LINE_FROM_M:
            line_m /= _CENTRING_RESPONSE
            lane_offsets[track] = float(np.clip(line_m, -_WIDEST_LINE_M, _WIDEST_LINE_M))
    return lane_offsets


def describe_lane_offsets(lane_offsets: LaneOffsets) -> list[str]:
    return [
        f"On the {track} you keep about {abs(line_m):.1f} m {'right' if line_m > 0 else 'left'} of"
        " the middle, and so will it."
        for track, line_m in lane_offsets.items()
    ]
