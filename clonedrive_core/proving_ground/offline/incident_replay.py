"""Would a model have got through an incident? The judge is the road, not the path that was driven.

The model takes over on the recorded pose, a little before the event, and nobody helps it. It sees
each frame warped to its own pose. Its place on the road is the recorded car's, plus its own offset.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from clonedrive_core.car.vehicle import STANDING_BELOW_MPH
from clonedrive_core.proving_ground.offline.replay import Conditions, Driver, ReplayedCar, ask
from clonedrive_core.recording.incidents.folder import Event, Incident
from clonedrive_core.recording.recording import Recording

LEAST_ROOM_M = 0.5  # With no margin, the model that crashed can pass by centimetres.
_CLEAR_ROOM_M = 1.5  # With more, one frame's swerve is no danger: the next frames correct it.
# A long run-up is the fairer test. But a warp takes the ground as flat, which on hills soon fails.
_RUN_UPS_S = (3.0, 1.5)
_SHORTEST_RUN_UP_S = 0.6
_RUN_ON_S = 1.0  # After an intervention, by when a car left alone would have crossed the edge.
_WIDEST_GAP_M = 3.0  # To the recorded car. A warp shows nothing true beyond it.
_PUT_BACK_M = 1.5  # A recorded car that moves so far in one frame was put back, or misread.

Outcome = Literal["passed", "failed", "skipped"]


@dataclass(frozen=True)
class IncidentResult:
    outcome: Outcome
    room_m: float | None
    """The least that it had."""
    reason: str = ""


class _Drive(NamedTuple):
    is_through: bool
    room_m: float


def replay_incident(driver: Driver, recording: Recording, incident: Incident) -> IncidentResult:
    drives = []
    for event in incident.road_events:
        tries = []
        for rows in _ways_into(event, recording):
            tries.append(_drive(driver, recording, rows, event.row))
            if tries[-1].is_through:
                break
        drives += sorted(tries)[-1:]
    if not incident.road_events:
        return IncidentResult("skipped", None, "the car kept to the road")
    if not drives:
        return IncidentResult("skipped", None, "the road monitor did not see how it began")
    room_m = min(drive.room_m for drive in drives)
    if all(drive.is_through for drive in drives):
        return IncidentResult("passed", room_m)
    if room_m < 0:
        return IncidentResult("failed", room_m, "it leaves the road")
    return IncidentResult("failed", room_m, "it comes so near the edge that it would need saving")


def _ways_into(event: Event, recording: Recording) -> Iterator[range]:
    """Yield unbroken rows to drive, which start where the recorded car was still safe."""
    if event.row >= len(recording):
        return
    time_s = recording.time_s
    last = event.row
    while last and not _follows_on(recording, last):  # A car that is lost was last seen before.
        last -= 1
    first = last
    while first and _follows_on(recording, first):
        first -= 1
    run_on_s = _RUN_ON_S if event.kind == "intervention" else 0.0
    while _follows_on(recording, last + 1) and time_s[last + 1] <= time_s[event.row] + run_on_s:
        last += 1

    before_s = time_s[event.row] - time_s
    safe = [
        row
        for row in range(first, last)
        if before_s[row] >= _SHORTEST_RUN_UP_S and _is_safe(recording, row)
    ]
    starts = (min(safe, key=lambda row: abs(before_s[row] - s), default=None) for s in _RUN_UPS_S)
    for start in dict.fromkeys(starts):
        if start is not None:
            yield range(start, last + 1)


def _follows_on(recording: Recording, row: int) -> bool:
    before = recording.positions.get(row - 1)
    now = recording.positions.get(row)
    return bool(before and now and abs(now.offset_m - before.offset_m) < _PUT_BACK_M)


def _is_safe(recording: Recording, row: int) -> bool:
    position = recording.positions[row]
    speed_mph = float(recording.speed_mph[row])
    is_free = recording.facts[row].authority != "safety_driver" and speed_mph > STANDING_BELOW_MPH
    return is_free and not position.needs_saving(position.steering_to_centre(), speed_mph)


def _drive(driver: Driver, recording: Recording, rows: range, event_row: int) -> _Drive:
    car = ReplayedCar(recording, rows.start, Conditions(is_compensated=True))
    room_m = math.inf
    needs_saving = False
    for row in rows:
        if abs(car.offset_m) > _WIDEST_GAP_M:
            break
        position = car.on_the_road(recording.positions[row])
        room_m = min(room_m, position.room_m)
        if (frame := recording.frame(row)) is not None:
            car.steer(row, ask(driver, car.view(frame)))
        if row >= min(event_row, rows[-1]) and position.room_m < _CLEAR_ROOM_M:
            speed_mph = float(recording.speed_mph[row])
            needs_saving |= car.after_lag(position, row).needs_saving(car.steering, speed_mph)
        car.advance(row)
    return _Drive(room_m > LEAST_ROOM_M and not needs_saving, room_m)
