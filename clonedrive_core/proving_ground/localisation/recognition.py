"""Which of our tracks a recording shows.

Its steering tells, if it is long enough to be placed on the lake or the jungle. The light on the
bonnet tells those two from other places, and knows our made-up tracks. It does not tell the lake
from the jungle, as the simulator has been built with other lights.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Literal

import numpy as np

from clonedrive_core.proving_ground.localisation.placement import place
from clonedrive_core.proving_ground.track.course import COURSES
from clonedrive_core.proving_ground.track.layout import Kind
from clonedrive_core.recording.frames import Image
from clonedrive_core.recording.recording import Recording

_FRAMES = 40
_LEAST_SHARE = 0.3  # Of the frames. A recording may show both tracks.
# How much redder than blue the bonnet is. On the older mountain track it is grey.
_COOLEST = 0.05
_WARMEST = 0.45
_PLAIN_BONNET_LEVELS = 4.0  # The made-up tracks' bonnet is of one colour.
_YELLOW_LINE_SHARE = 1e-4  # A few pixels. Only the gentle track has yellow lines.


_Look = Kind | Literal["either"]
"""`either` is the lake or the jungle."""


def tracks_shown(recordings: Sequence[Recording]) -> list[Kind]:
    """Return those that are known, the commonest first."""
    rows = sum(map(_rows_on_each, recordings), Counter())
    return [track for track, _ in rows.most_common() if track != "either"]


def tracks_perhaps_shown(recordings: Sequence[Recording]) -> list[Kind]:
    """Return those, and both courses for a recording that looks like either."""
    may_be_either = any("either" in _rows_on_each(recording) for recording in recordings)
    return list(dict.fromkeys([*tracks_shown(recordings), *(COURSES if may_be_either else ())]))


def tracks_to_drive(recordings: Sequence[Recording]) -> list[Kind]:
    """Return those to judge a model on. For any other place, that is both courses."""
    return tracks_perhaps_shown(recordings) or list(COURSES)


def track_of_each_row(recording: Recording) -> list[Kind | None]:
    """A folder may hold drives of both tracks."""
    spots = place(recording).spots
    if any(spots):
        return [spot.way.track if spot else None for spot in spots]
    return [next(iter(tracks_shown([recording])), None)] * len(recording)


def _rows_on_each(recording: Recording) -> Counter[_Look]:
    placed: Counter[_Look] = Counter(spot.way.track for spot in place(recording).spots if spot)
    if placed:
        return placed
    seen = [_track_in(frame) for _, frame in recording.sample_frames(_FRAMES)]
    return Counter(
        {
            look: len(recording) * count // len(seen)
            for look, count in Counter(filter(None, seen)).items()
            if count >= _LEAST_SHARE * len(seen)
        }
    )


def _track_in(frame: Image) -> _Look | None:
    bonnet = frame[143:147, 140:180].mean((0, 1))
    red, _, blue = bonnet
    warmth = (red - blue) / (bonnet.mean() + 8)
    if not _COOLEST < warmth < _WARMEST:
        return None
    if frame[141:, 150:170, 1].std() > _PLAIN_BONNET_LEVELS:  # The windscreen's edge shows.
        return "either"
    red, green, blue = np.moveaxis(frame[75:130], 2, 0)
    is_yellow = (red > 175) & (0.85 * red < green) & (green < 0.95 * red) & (blue < 0.55 * red)
    return "gentle" if is_yellow.mean() > _YELLOW_LINE_SHARE else "winding"
