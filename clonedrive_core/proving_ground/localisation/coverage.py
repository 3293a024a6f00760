"""What a placed recording shows of its track: its laps, its troubles, and what it lacks."""

from typing import Any, NamedTuple

import numpy as np

from clonedrive_core.proving_ground.localisation.placement import Spot, course_of, place
from clonedrive_core.recording.bad_driving import Span, find_bad_driving, runs_of
from clonedrive_core.recording.recording import Recording
from clonedrive_core.recording.summary import advise

_LOOK_BACK_ROWS = 70  # A crash itself fits no road, so it is placed by the moments before it.
_BIN_M = 10.0  # A placed row is good to a few metres.
_SHORTEST_GAP_M = 60.0  # A shorter one is not worth another recording.
_LEAST_LAPS_EACH_WAY = 0.25  # Any less is a turn in the road, and no drive that way.


class Event(NamedTuple):
    """Bad driving, or a person taking the wheel from a model."""

    what: str
    first_row: int
    last_row: int
    spot: Spot | None

    def __str__(self) -> str:
        rows = f"rows {self.first_row}-{self.last_row}: {self.what}"
        return f"{rows}, {self.spot}" if self.spot else rows

    def as_json(self) -> dict[str, Any]:
        return {
            "first_row": self.first_row,
            "last_row": self.last_row,
            "place": str(self.spot) if self.spot else None,
            "metres": self.spot.metres if self.spot else None,
        }


class Coverage:
    def __init__(self, recording: Recording) -> None:
        self.recording = recording
        self.placement = place(recording)
        self.track = self.placement.track
        self.laps_forward = round(self.placement.laps(1), 2)
        self.laps_backward = round(self.placement.laps(-1), 2)

    def __str__(self) -> str:
        if self.track is None:
            return "not the lake or the jungle, or too short to tell"
        words = f"the {self.track}: {self.laps_forward:.1f} laps forwards"
        words += f" and {self.laps_backward:.1f} backwards"
        for other in self.placement.tracks[1:]:
            words += f"; also the {other}"
        return words

    def event_of(self, span: Span) -> Event:
        spot = self.spot_before(span.worst_row)
        return Event(", ".join(span.causes), span.first_row, span.last_row, spot)

    @property
    def bad_driving(self) -> list[Event]:
        return [self.event_of(span) for span in find_bad_driving(self.recording)]

    @property
    def takeovers(self) -> list[Event]:
        return self._events_of("taken over", self.recording.by_person)

    @property
    def interventions(self) -> list[Event]:
        return self._events_of("saved by the safety driver", self.recording.by_safety_driver)

    @property
    def advice(self) -> list[str]:
        if self.track is None:
            return advise(self.recording)
        advice = self._unseen_stretches()
        if self.laps_backward < _LEAST_LAPS_EACH_WAY:
            advice.append(f"It goes round the {self.track} forwards only. Record a lap backwards.")
        elif self.laps_forward < _LEAST_LAPS_EACH_WAY:
            advice.append(f"It goes round the {self.track} backwards only. Record a lap forwards.")
        return advice + advise(self.recording, guesses_direction=False)

    def spot_before(self, row: int) -> Spot | None:
        spots = self.placement.spots[max(row - _LOOK_BACK_ROWS, 0) : row + 1]
        return next(filter(None, reversed(spots)), None)

    def _events_of(self, what: str, rows: frozenset[int]) -> list[Event]:
        is_among = np.isin(np.arange(len(self.recording)), list(rows))
        return [
            Event(what, first, last, self.spot_before(first)) for first, last in runs_of(is_among)
        ]

    def _unseen_stretches(self) -> list[str]:
        assert self.track
        course = course_of(self.track)
        is_seen = np.zeros(int(course.length_m // _BIN_M) + 1, bool)
        for spot in filter(None, self.placement.spots):
            if spot.way.track == self.track:
                is_seen[int(spot.along_m // _BIN_M)] = True
        advice = []
        for first, last in runs_of(~is_seen):
            start_m = first * _BIN_M
            end_m = min((last + 1) * _BIN_M, course.length_m)
            if end_m - start_m < _SHORTEST_GAP_M:
                continue
            stretch = f"the {self.track} from {start_m:,.0f} to {end_m:,.0f} m in"
            names = {place.name for place in course.places if start_m <= place.start_m < end_m}
            if names:
                stretch += f", with the {' and the '.join(sorted(names))}"
            advice.append(f"It does not show {stretch}. Record a whole lap.")
        return advice
