"""Driving a model in closed loop through a recording (after Bojarski et al. 2016).

The car's offset and heading are kept relative to the recorded path. Each frame is warped to that
pose, and the pose advances by the difference between the model's curvature and the driver's.

A wide gap to that path may be the driver's doing, as when they run onto a kerb and the model keeps
the road. So it is a departure only if it lasts or grows; one that closes again is an excursion.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from clonedrive_core.car.lag_compensator import LagCompensator
from clonedrive_core.car.timeline import Timeline
from clonedrive_core.car.vehicle import (
    AXLE_TO_CAMERA_M,
    CAR_LAG_S,
    METRES_PER_SECOND_PER_MPH,
    REAR_AXLE_M,
    USUAL_LAG_S,
    curvature_per_m,
    within_full_scale,
)
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.recording.camera import warp_frame
from clonedrive_core.recording.frames import Image
from clonedrive_core.recording.logs.ordering import MAX_FRAME_GAP_S
from clonedrive_core.recording.recording import Recording
from clonedrive_core.recording.road_position import RoadPosition

DEPARTURE_OFFSET_M = 2.5  # From a driver who wanders too, and not from the road's middle.
LONGEST_EXCURSION_M = 15.0  # Of road. A driver who has run wide is back by then.
WIDEST_EXCURSION_M = 4.0  # No road has room for a wider gap.
SECONDS_LOST_PER_DEPARTURE = 6.0  # As in Bojarski et al. 2016.
_MOST_ON_THEIR_WAY = 60  # A second of the fastest simulator's commands.
_SAFE_ROOM_M = 1.0  # After a departure from the road, the car is put back where the run had this.
_LEAVES_TOO_BELOW_M = 0.7  # Of room, where the run's car was lost on its way off the road.

Driver = Callable[[Image], float]


@dataclass(frozen=True)
class Conditions:
    delay_s: float = CAR_LAG_S
    """From a frame to the car's turning."""
    speed_mph: float | None = None
    """By default the driver's."""
    is_compensated: bool = False
    """For the lag, as the gateway would."""


AS_RECORDED = Conditions()


@dataclass(frozen=True)
class Departure:
    """A place where a gap to the driver's path opened. An excursion is told in the same way."""

    recording: str
    row: int
    frame: str
    seconds: float
    side: str
    view: Image = field(repr=False, compare=False)
    """What the model saw there."""


@dataclass(frozen=True)
class ReplayedFrame:
    seconds: float
    metres: float
    offset_m: float
    steering: float
    open_loop_steering: float
    recorded_steering: float
    follows_on: bool
    """False for the first step from the recorded pose."""
    seen_row: int = 0
    """Whose frame it steered by: its own, unless that is missing."""


@dataclass
class Replay:
    steps: list[ReplayedFrame] = field(default_factory=list)
    departures: list[Departure] = field(default_factory=list)
    excursions: list[Departure] = field(default_factory=list)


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
    excursions: int = 0


def replay(
    driver: Driver,
    recording: Recording,
    stretches: Iterable[range] | None = None,
    with_open_loop: bool = True,
    conditions: Conditions = AS_RECORDED,
    most_departures: float = math.inf,
    road: Mapping[int, RoadPosition] | None = None,
) -> Replay:
    """Drive through a recording in closed loop.

    Without the open loop the driver is asked half as often, and `mse` is not a number.
    With the recorded car's place on the `road`, a departure is from that, and not from its path.
    """
    result = Replay()
    for rows in recording.kept_stretches if stretches is None else stretches:
        while rows and len(result.departures) < most_departures:
            car = ReplayedCar(recording, rows.start, conditions)
            rows = range(_drive(driver, car, rows, result, road), rows.stop)
    if with_open_loop:  # In a pass of its own, so that a driver with a memory sees one road.
        result.steps = [_with_open_loop(step, driver, recording) for step in result.steps]
    return result


def _with_open_loop(step: ReplayedFrame, driver: Driver, recording: Recording) -> ReplayedFrame:
    frame = recording.frame(step.seen_row)
    return step if frame is None else replace(step, open_loop_steering=ask(driver, frame))


class ReplayedCar:
    """The model's car, relative to the driver's. It starts from the recorded pose."""

    def __init__(self, recording: Recording, row: int, conditions: Conditions) -> None:
        self.recording = recording
        self._conditions = conditions
        self.offset_m = 0.0
        self.heading_rad = 0.0
        self.steering = 0.0
        self._now_s = float(recording.time_s[row])  # Its own clock, as its speed may be its own.
        self._their_lag_s = CAR_LAG_S
        self._delay_s = conditions.delay_s
        # A person's steering is logged as the wheel turns. A run's is logged as it is sent.
        is_a_run = row in recording.by_model or row in recording.corrections
        if is_a_run:
            facts = recording.facts.get(row)
            self._their_lag_s = (facts and facts.lag_s) or USUAL_LAG_S
            if conditions.delay_s == AS_RECORDED.delay_s:
                self._delay_s = self._their_lag_s
        # In a run, the commands that were on their way still act.
        sent = [at for at in range(max(row - _MOST_ON_THEIR_WAY, 0), row) if is_a_run]
        curvature = curvature_per_m(recording.steering[min(sent, default=row)])
        self._ours = Timeline(-math.inf, curvature)
        self._theirs = Timeline(-math.inf, curvature)
        for at, timeline in itertools.product(sent, (self._ours, self._theirs)):
            felt_s = float(recording.time_s[at]) + min(
                self._their_lag_s, self._delay_s if timeline is self._ours else math.inf
            )
            timeline.add(felt_s, curvature_per_m(recording.steering[at]))
        self._has_steered = is_a_run
        self._compensator = LagCompensator()

    def view(self, frame: Image) -> Image:
        """The offset is the rear axle's, so a turn also swings the camera aside."""
        camera_right_m = self.offset_m + AXLE_TO_CAMERA_M * math.sin(self.heading_rad)
        return warp_frame(frame, camera_right_m, self.heading_rad)

    def on_the_road(self, recorded: RoadPosition) -> RoadPosition:
        aside_m = self.offset_m + REAR_AXLE_M * math.sin(self.heading_rad)
        return recorded._replace(
            offset_m=recorded.offset_m + aside_m,
            heading_rad=recorded.heading_rad + self.heading_rad,
        )

    def after_lag(self, position: RoadPosition, row: int) -> RoadPosition:
        """Return where it will be when a command that is sent now begins to turn it."""
        metres = self.recording.speed_mph[row] * METRES_PER_SECOND_PER_MPH * self._delay_s
        return position.advanced(metres, self._ours.mean(self._now_s, self._now_s + self._delay_s))

    def steer(self, row: int, steering: float) -> None:
        self.steering = steering
        delay_s = self._delay_s
        if self._conditions.is_compensated:
            speed_mph = self._conditions.speed_mph or self.recording.speed_mph[row]
            self.steering = self._compensator.update(steering, self._now_s, delay_s, speed_mph)
        # The first command holds at once, or each start would borrow the driver's steering.
        felt_s = self._now_s + delay_s if self._has_steered else -math.inf
        self._ours.add(felt_s, curvature_per_m(self.steering))
        self._has_steered = True

    def advance(self, row: int) -> tuple[float, float]:
        """Move to the next row. Return the seconds and the metres that it took."""
        recording = self.recording
        own_mph = self._conditions.speed_mph
        then_s = float(recording.time_s[row])
        took_s = float(recording.step_s[row])
        speed_mph = float(recording.speed_mph[row])
        metres = speed_mph * METRES_PER_SECOND_PER_MPH * took_s
        seconds = took_s * speed_mph / own_mph if own_mph else took_s
        self._theirs.add(then_s + self._their_lag_s, curvature_per_m(recording.steering[row]))
        ours = self._ours.mean(self._now_s, self._now_s + seconds)
        self.heading_rad += (ours - self._theirs.mean(then_s, then_s + took_s)) * metres
        self.offset_m += math.sin(self.heading_rad) * metres
        self._now_s += seconds
        return seconds, metres


def _drive(
    driver: Driver,
    car: ReplayedCar,
    rows: range,
    result: Replay,
    road: Mapping[int, RoadPosition] | None,
) -> int:
    """Drive until the car must be put back. Return the row to go on from."""
    recording = car.recording
    seen_at_s = -math.inf
    first_step = len(result.steps)
    gap: Departure | None = None
    gap_m = 0.0
    for row in rows:
        now_s = float(recording.time_s[row])
        if not recording.moving[row]:
            continue
        # Over a missing frame the last steering holds, as it would in the simulator.
        if (frame := recording.frame(row)) is not None:
            view = car.view(frame)
            seen_at_s = now_s
            car.steer(row, ask(driver, view))
            seen_row = row
        elif now_s - seen_at_s > MAX_FRAME_GAP_S:
            break
        seconds, metres = car.advance(row)
        result.steps.append(
            ReplayedFrame(
                seconds=seconds,
                metres=metres,
                offset_m=car.offset_m,
                steering=car.steering,
                open_loop_steering=math.nan,
                recorded_steering=float(recording.steering[row]),
                follows_on=len(result.steps) > first_step,
                seen_row=seen_row,
            )
        )

        is_wide = abs(car.offset_m) > DEPARTURE_OFFSET_M
        if road is not None:
            if position := _off_the_road(car, row, road):
                result.departures.append(_departure(recording, row, position.offset_m, view))
            if position or is_wide:  # The warp can show no more.
                safe = (
                    at
                    for at in range(row + 1, rows.stop)
                    if at in road and road[at].room_m > _SAFE_ROOM_M
                )
                return next(safe, rows.stop)
        if is_wide and gap is None:
            gap = _departure(recording, row, car.offset_m, view)
            steps_until_gap = len(result.steps)
        gap_m += metres if gap else 0.0
        has_left = is_wide and (
            gap_m > LONGEST_EXCURSION_M or abs(car.offset_m) > WIDEST_EXCURSION_M
        )
        if gap and (has_left or not is_wide):
            # Back to where the gap opened, so that waiting to be sure has skipped no road.
            del result.steps[steps_until_gap:]
            (result.departures if has_left else result.excursions).append(gap)
            return gap.row + 1
    if gap:
        result.excursions.append(gap)
    return row + 1


def _off_the_road(
    car: ReplayedCar, row: int, road: Mapping[int, RoadPosition]
) -> RoadPosition | None:
    """Return the car's place, if it has left the road."""
    has_the_run_left = row + 1 in car.recording.departure_rows
    if recorded := road.get(row):
        position = car.on_the_road(recorded)
        if position.room_m < (_LEAVES_TOO_BELOW_M if has_the_run_left else 0.0):
            return position
    return None


def _departure(recording: Recording, row: int, right_m: float, view: Image) -> Departure:
    return Departure(
        recording=recording.name,
        row=row,
        frame=recording.rows[row].images[0],
        seconds=float(recording.time_s[row]),
        side="right" if right_m > 0 else "left",
        view=view,
    )


def ask(driver: Driver, frame: Image) -> float:
    steering = driver(frame)
    if not math.isfinite(steering):
        raise UserError("the model's steering is not a finite number")
    return within_full_scale(steering)


def score(replays: Sequence[Replay]) -> Scores:
    steps = [step for replay in replays for step in replay.steps]
    seconds = sum(step.seconds for step in steps)
    if seconds == 0:
        raise UserError("nothing to replay: no run of readable centre frames with the car moving")
    departures = sum(len(replay.departures) for replay in replays)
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
        excursions=sum(len(replay.excursions) for replay in replays),
    )
