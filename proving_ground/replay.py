"""Driving a model in closed loop through a recording (after Bojarski et al. 2016).

The car's offset and heading are kept relative to the recorded path. Each frame is warped to that
pose, and the pose advances by the difference between the model's curvature and the driver's.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from plumbing.errors import UserError
from recording.camera import warp_frame
from recording.frames import Image
from recording.reader import MAX_FRAME_GAP_S, Recording
from recording.vehicle import METRES_PER_SECOND_PER_MPH, curvature_per_m, within_full_scale

DEPARTURE_OFFSET_M = 2.5
SECONDS_LOST_PER_DEPARTURE = 6.0

Driver = Callable[[Image], float]


@dataclass(frozen=True)
class Departure:
    recording: str
    row: int
    frame: str
    seconds: float
    side: str
    view: Image = field(repr=False, compare=False)
    """What the model saw last."""


@dataclass(frozen=True)
class Step:
    seconds: float
    metres: float
    offset_m: float
    steering: float
    open_loop_steering: float
    recorded_steering: float
    follows_on: bool
    """False for the first step from the recorded pose."""


@dataclass
class Replay:
    steps: list[Step] = field(default_factory=list)
    departures: list[Departure] = field(default_factory=list)


@dataclass(frozen=True)
class Scores:
    departures: int
    km: float
    seconds: float
    autonomy: float
    """Per cent of the time left when each departure costs six seconds."""
    offset_mean_m: float
    offset_max_m: float
    jerk_per_s: float
    """Root mean square of the steering's rate of change."""
    mse: float
    """Open loop: on the frames as recorded, against the driver's raw steering."""


def replay(
    driver: Driver,
    recording: Recording,
    stretches: Iterable[range] | None = None,
    with_open_loop: bool = True,
) -> Replay:
    """Without the open loop the driver is asked half as often, and `mse` is not a number."""
    result = Replay()
    for stretch in recording.stretches if stretches is None else stretches:
        _drive_stretch(driver, recording, stretch, with_open_loop, result)
    return result


def _drive_stretch(
    driver: Driver, recording: Recording, rows: range, with_open_loop: bool, result: Replay
) -> None:
    offset_m = heading_rad = steering = open_loop = 0.0
    seen_at_s, follows_on = -math.inf, False
    for row in rows:
        now_s, step_s = float(recording.time_s[row]), float(recording.step_s[row])
        if not recording.moving[row]:
            continue
        # Over a missing frame the last steering holds, as it would in the simulator.
        if (frame := recording.frame(row)) is not None:
            view = warp_frame(frame, offset_m, heading_rad)
            steering, seen_at_s = _ask(driver, view), now_s
            open_loop = _ask(driver, frame) if with_open_loop else math.nan
        elif now_s - seen_at_s > MAX_FRAME_GAP_S:
            offset_m, heading_rad, follows_on = 0.0, 0.0, False
            continue

        recorded = float(recording.steering[row])
        metres = float(recording.speed_mph[row]) * METRES_PER_SECOND_PER_MPH * step_s
        heading_rad += (curvature_per_m(steering) - curvature_per_m(recorded)) * metres
        offset_m += math.sin(heading_rad) * metres
        result.steps.append(
            Step(step_s, metres, offset_m, steering, open_loop, recorded, follows_on)
        )
        follows_on = abs(offset_m) <= DEPARTURE_OFFSET_M
        if not follows_on:
            side = "right" if offset_m > 0 else "left"
            name = recording.rows[row].images[0]
            result.departures.append(Departure(recording.name, row, name, now_s, side, view))
            offset_m = heading_rad = 0.0


def _ask(driver: Driver, frame: Image) -> float:
    steering = driver(frame)
    if not math.isfinite(steering):
        raise UserError("the model's steering is not a finite number")
    return within_full_scale(steering)


def score(replays: Sequence[Replay]) -> Scores:
    steps = [step for one in replays for step in one.steps]
    seconds = sum(step.seconds for step in steps)
    if seconds == 0:
        raise UserError("nothing to replay: no run of readable centre frames with the car moving")
    departures = sum(len(one.departures) for one in replays)
    offsets_m = np.abs([step.offset_m for step in steps])
    rates = [
        (step.steering - before.steering) / before.seconds
        for before, step in pairwise(steps)
        if step.follows_on and before.seconds > 0
    ]
    errors = [step.open_loop_steering - step.recorded_steering for step in steps]
    return Scores(
        departures=departures,
        km=sum(step.metres for step in steps) / 1000,
        seconds=seconds,
        autonomy=max(0.0, 100 * (1 - SECONDS_LOST_PER_DEPARTURE * departures / seconds)),
        offset_mean_m=float(offsets_m.mean()),
        offset_max_m=float(offsets_m.max()),
        jerk_per_s=float(np.sqrt(np.mean(np.square(rates or [0.0])))),
        mse=float(np.mean(np.square(errors))),
    )
