"""Where a recording's driver was near the road's edge, and whether they ever recovered from it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from clonedrive_core.plumbing.wording import counted
from clonedrive_core.proving_ground.localisation.coverage import Coverage, Event
from clonedrive_core.proving_ground.offline.road import road_positions
from clonedrive_core.recording.bad_driving import runs_of
from clonedrive_core.recording.recording import Recording

_NEAR_EDGE_BELOW_M = 1.0
_CLEAR_OF_EDGE_ABOVE_M = 2.0
_SHORTEST_S = 0.25  # A single frame may be misread.
_RECOVERS_WITHIN_S = 4.0
_LEAST_KNOWN_SHARE = 0.5


@dataclass(frozen=True)
class RoadSurvey:
    known_share: float
    """Of the moving rows, those on which the road monitor knew the position."""
    near_edge: list[Event]
    recoveries: int
    """The times that a person then drove back towards the middle."""

    def __str__(self) -> str:
        if self.known_share < _LEAST_KNOWN_SHARE:
            return f"the road monitor could read only {self.known_share:.0%} of it"
        recoveries = counted(self.recoveries, "recovery", plural="recoveries")
        times = counted(len(self.near_edge), "time")
        return f"within {_NEAR_EDGE_BELOW_M:g} m of the edge {times}, with {recoveries}"

    @property
    def advice(self) -> list[str]:
        if self.recoveries or self.known_share < _LEAST_KNOWN_SHARE:
            return []
        return ["No recoveries. Start recording at the road's edge, and steer back to the middle."]

    def as_json(self) -> dict[str, Any]:
        return vars(self) | {"near_edge": [event.as_json() for event in self.near_edge]}


def survey_road(coverage: Coverage) -> RoadSurvey:
    recording = coverage.recording
    room_m = _room_m(recording)
    near_edge = []
    recoveries = 0
    for stretch in recording.stretches:
        time_s = recording.time_s[stretch]
        own_m = room_m[stretch]
        for first, last in runs_of(own_m < _NEAR_EDGE_BELOW_M):
            if time_s[last] - time_s[first] < _SHORTEST_S:
                continue
            rows = stretch[first], stretch[last]
            near_edge.append(Event("near the edge", *rows, coverage.spot_before(rows[0])))
            soon_m = own_m[last:][time_s[last:] < time_s[last] + _RECOVERS_WITHIN_S]
            is_a_persons = not recording.by_model.issuperset(stretch[first : last + 1])
            is_a_persons &= not recording.by_safety_driver.intersection(stretch[first : last + 1])
            recoveries += is_a_persons and bool((soon_m > _CLEAR_OF_EDGE_ABOVE_M).any())
    known_share = np.isfinite(room_m).sum() / max(recording.moving.sum(), 1)
    return RoadSurvey(float(known_share), near_edge, recoveries)


def _room_m(recording: Recording) -> np.ndarray:
    """Return each moving row's room, or NaN."""
    room_m = np.full(len(recording), np.nan)
    for row, position in road_positions(recording).items():
        room_m[row] = position.room_m
    return np.where(recording.moving, room_m, np.nan)
