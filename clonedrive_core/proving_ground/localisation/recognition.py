"""Which of our tracks a recording shows.

Its steering tells, if it is long enough to be placed on the lake or the jungle. Otherwise the light
on the bonnet does, as each track has its own: that also knows our made-up tracks, and loose frames.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from clonedrive_core.proving_ground.localisation.placement import place
from clonedrive_core.proving_ground.track.layout import Kind
from clonedrive_core.recording.frames import Image
from clonedrive_core.recording.recording import Recording

_FRAMES = 40
_LEAST_SHARE = 0.3  # Of the frames. A recording may show both tracks.
# How much redder than blue the bonnet is. On the older mountain track it is grey.
_JUNGLE_WARMTH = 0.05
_LAKE_WARMTH = 0.21
_WARMEST = 0.45
_PLAIN_BONNET_LEVELS = 4.0  # The made-up tracks' bonnet is of one colour.
_YELLOW_LINE_SHARE = 1e-4  # A few pixels. Only the gentle track has yellow lines.


def tracks_shown(recordings: Sequence[Recording]) -> list[Kind]:
    """The commonest first. Empty for any other place."""
    rows: Counter[Kind] = Counter()
    for recording in recordings:
        placed = Counter(spot.way.track for spot in place(recording).spots if spot)
        rows += placed or _rows_by_look(recording)
    return [track for track, _ in rows.most_common()]


def track_of_each_row(recording: Recording) -> list[Kind | None]:
    """A folder may hold drives of both tracks."""
    spots = place(recording).spots
    if any(spots):
        return [spot.way.track if spot else None for spot in spots]
    return [next(iter(tracks_shown([recording])), None)] * len(recording)


def _rows_by_look(recording: Recording) -> Counter[Kind]:
    seen = [_track_in(frame) for _, frame in recording.sample_frames(_FRAMES)]
    return Counter(
        {
            track: len(recording) * count // len(seen)
            for track, count in Counter(filter(None, seen)).items()
            if count >= _LEAST_SHARE * len(seen)
        }
    )


def _track_in(frame: Image) -> Kind | None:
    bonnet = frame[143:147, 140:180].mean((0, 1))
    red, _, blue = bonnet
    warmth = (red - blue) / (bonnet.mean() + 8)
    if not _JUNGLE_WARMTH < warmth < _WARMEST:
        return None
    if frame[141:, 150:170, 1].std() > _PLAIN_BONNET_LEVELS:  # The windscreen's edge shows.
        return "lake" if warmth > _LAKE_WARMTH else "jungle"
    red, green, blue = np.moveaxis(frame[75:130], 2, 0)
    is_yellow = (red > 175) & (0.85 * red < green) & (green < 0.95 * red) & (blue < 0.55 * red)
    return "gentle" if is_yellow.mean() > _YELLOW_LINE_SHARE else "winding"
