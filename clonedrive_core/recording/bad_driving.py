"""Finding crashes, being stuck and reversing in a recording, from its speed and pedals alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from clonedrive_core.car.vehicle import REVERSES_BELOW_MPH
from clonedrive_core.recording.frames import Floats
from clonedrive_core.recording.recording import Recording

_LEAD_IN_S = 3.0  # The driving that led to the trouble is as bad a lesson as the trouble.
_RECOVERY_S = 1.0  # After pulling away, a driver is still finding the road.
_HILL_MPH_PER_S = 9.0  # The hardest slowing on a hill with a bend, in public jungle recordings.
_BRAKE_MPH_PER_S = 25.0  # The hardest slowing under the brake, in the same.
_CRASH_LOSS_MPH = 4.0  # Beyond what those two explain.
_STILL_MPH = 1.0  # A car that pushes at a wall still creeps.
_PRESSED = 0.05  # A pedal's axis rarely rests at exactly 0.
_STUCK_THROTTLE = 0.2  # A free car on the flat moves off with less.
_STUCK_S = 1.5  # A free car pulls away well within this.
_REVERSING_S = 0.7  # A driver lets go sooner than this after a mere stop.


@dataclass(frozen=True)
class Span:
    first_row: int
    last_row: int
    """Included. Rows count from 0, in the order driven."""
    causes: tuple[str, ...]
    worst_row: int
    """Where the first cause showed."""
    start_s: float
    end_s: float

    def __str__(self) -> str:
        when = f"{self.start_s:.1f} to {self.end_s:.1f} s"
        return f"rows {self.first_row}-{self.last_row}, {when}: {', '.join(self.causes)}"

    @property
    def rows(self) -> range:
        return range(self.first_row, self.last_row + 1)


def find_bad_driving(recording: Recording) -> list[Span]:
    """Find crashes, being stuck and reversing.

    Each span runs from the moments that led to the trouble until the car is under way again.
    """
    return [span for stretch in recording.stretches for span in _spans_in(recording, stretch)]


def _spans_in(recording: Recording, stretch: range) -> list[Span]:
    rows = slice(stretch.start, stretch.stop)
    time_s = recording.time_s[rows]
    speed_mph = recording.speed_mph[rows]
    throttle = np.nan_to_num(recording.throttle[rows])
    brake = np.maximum(recording.brake[rows], -throttle)  # NaN if the log has no such column.
    is_marked = np.isin(np.array(stretch), list(recording.crashed))
    troubles = sorted(
        [
            *((*run, "crash") for run in runs_of(is_marked)),
            *((*run, "crash") for run in _crashes(time_s, speed_mph, brake)),
            *((*run, "stuck") for run in _stuck(time_s, speed_mph, throttle)),
            *((*run, "reversing") for run in _reversing(time_s, speed_mph, brake)),
        ]
    )
    gaining = np.diff(speed_mph, prepend=speed_mph[0]) >= 0
    under_way = np.flatnonzero((speed_mph > REVERSES_BELOW_MPH) & ~(brake > _PRESSED) & gaining)
    under_way = np.append(under_way, len(time_s) - 1)

    spans: list[Span] = []
    for start, end, cause in troubles:
        away_s = time_s[under_way[np.searchsorted(under_way, end)]] + _RECOVERY_S
        first = stretch.start + int(np.searchsorted(time_s, time_s[start] - _LEAD_IN_S))
        last = stretch.start + int(np.searchsorted(time_s, away_s, side="right")) - 1
        if spans and first <= spans[-1].last_row + 1:
            causes = tuple(dict.fromkeys([*spans[-1].causes, cause]))
            last = max(last, spans[-1].last_row)
            end_s = float(recording.time_s[last])
            spans[-1] = replace(spans[-1], last_row=last, end_s=end_s, causes=causes)
        else:
            start_s, end_s = recording.time_s[[first, last]].tolist()
            spans.append(
                Span(
                    first_row=first,
                    last_row=last,
                    causes=(cause,),
                    worst_row=stretch.start + start,
                    start_s=start_s,
                    end_s=end_s,
                )
            )
    return spans


def _crashes(time_s: Floats, speed_mph: Floats, brake: Floats) -> Iterator[tuple[int, int]]:
    """Speed lost faster than any hill and the brake could take it."""
    braking = np.nan_to_num(np.maximum(brake, np.append(0, brake[:-1])), nan=1)
    steps_s = np.diff(time_s, prepend=time_s[0])
    explained_mph = np.cumsum((_HILL_MPH_PER_S + _BRAKE_MPH_PER_S * braking) * steps_s)
    restored_mph = speed_mph + explained_mph
    return runs_of(np.maximum.accumulate(restored_mph) - restored_mph > _CRASH_LOSS_MPH)


def _stuck(time_s: Floats, speed_mph: Floats, throttle: Floats) -> Iterator[tuple[int, int]]:
    for first, last in runs_of((speed_mph < _STILL_MPH) & (throttle > _STUCK_THROTTLE)):
        if time_s[last] - time_s[first] >= _STUCK_S:
            yield first, last


def _reversing(time_s: Floats, speed_mph: Floats, brake: Floats) -> Iterator[tuple[int, int]]:
    """Speed has no sign. But a brake held after the car has stopped slowing is the reverse gear."""
    for first, last in runs_of(brake > _PRESSED):
        speeds_mph = speed_mph[first : last + 1]
        turns = (speeds_mph[:-1] <= REVERSES_BELOW_MPH) & (np.diff(speeds_mph) >= 0)
        turn = first + int(turns.argmax()) if turns.any() else last
        lasts = time_s[last] - time_s[turn] >= _REVERSING_S
        if lasts and speed_mph[turn : last + 1].max() > _STILL_MPH:
            yield turn, last


def runs_of(mask: NDArray[np.bool_]) -> Iterator[tuple[int, int]]:
    """The first and the last index of each run of true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return zip(edges[::2], (stop - 1 for stop in edges[1::2]), strict=True)
