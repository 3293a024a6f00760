"""One sentence on why an incident happened, from the facts of the frames that led to it."""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from clonedrive_core.car.vehicle import FULL_LOCK_DEG, USUAL_LAG_S
from clonedrive_core.plumbing.wording import counted
from clonedrive_core.recording.frame_facts import FrameFacts
from clonedrive_core.recording.incidents.folder import CauseKind, Event
from clonedrive_core.recording.road_position import RoadPosition

_RUN_UP_S = 1.5  # What steered the car then is what brought it to the edge.
_OTHERS_SHARE = 0.25  # Of those frames. With so many, a person or a fault is the cause.
_DECIDING_S = 0.8  # Before the last answer that could still have turned the car.
_ALARMING_S = 0.2  # What the safety driver reacts to is no older than the lag and this.
_FEWEST_FRAMES = 2
_LONG_LAG_S = 0.28  # Good models weave at speed from about here.
_HABIT_S = 8.0  # Over this, a model that knows the road follows what it needs.
_FOLLOWS_FROM = 0.6  # A correlation.
_FIRM_FROM = 0.45  # Of what the road needs.
_ENOUGH_SHARE = 0.75
_WRONG_WAY_SHARE = 0.15  # With less, it has hardly steered at all.
_CLEAR_STEERING = 0.04  # Of full lock: one degree.
_GROSS_STEERING = 0.15  # An error so large is a cause, whichever edge was nearer.
_SERVICES = {"inference": "The inference server", "controller": "The speed controller"}


class Cause(NamedTuple):
    kind: CauseKind
    explanation: str


class _Answer(NamedTuple):
    before_s: float
    steering: float
    position: RoadPosition

    @property
    def needed(self) -> float:
        return self.position.steering_to_centre()


def cause_of(frames: Sequence[FrameFacts], event: Event) -> Cause:
    last = frames[event.row]
    earlier = [(last.time_s - frame.time_s, frame) for frame in frames[: event.row + 1]]
    lag_s = last.lag_s or USUAL_LAG_S
    run_up = [frame for before_s, frame in earlier if before_s <= _RUN_UP_S + lag_s]
    faults = [frame.faults[0] for frame in run_up if frame.faults]
    if faults and (event.kind == "fail_safe" or len(faults) >= _OTHERS_SHARE * len(run_up)):
        return _of_a_fault(Counter(faults).most_common(1)[0][0], event.model)
    by_person = sum(frame.authority == "person" for frame in run_up)
    if event.blamed == "person" or by_person >= _OTHERS_SHARE * len(run_up):
        return Cause("person", "A person had the wheel.")

    answers = [
        _Answer(before_s, frame.model_steering, frame.position)
        for before_s, frame in earlier
        if frame.position and frame.model_steering is not None and before_s <= _HABIT_S
        if frame.model == event.model
    ]
    if event.kind == "stuck":
        return _not_clear("the car stood still under throttle, so something may be in its way")
    is_new = any(frame.model not in ("", event.model) for frame in run_up)
    if is_new and answers:  # It had only just taken over, so the car's place is not its doing.
        return _of_the_steering(answers, math.copysign(1, _excess(answers)), event.model)
    deciding = _deciding(answers, event, lag_s)
    if len(deciding) < _FEWEST_FRAMES:
        return _not_clear("the road monitor did not see the road just before")
    nearest = min(answers[-len(deciding) :], key=lambda answer: answer.position.room_m)
    cause = _of_the_steering(deciding, math.copysign(1, nearest.position.offset_m), event.model)
    if lag_s >= _LONG_LAG_S and (cause.kind == "not_clear" or _knows_the_road(answers)):
        return Cause(
            "lag",
            f"The lag was too long: {event.model} steered as the road needed, but the car turned"
            f" {lag_s:.2f} s after each frame, at {last.speed_mph:.0f} mph.",
        )
    if cause.kind == "not_clear" and abs(_excess(deciding)) > _GROSS_STEERING:
        # In an S-bend the car was last seen near the other edge.
        return _of_the_steering(deciding, math.copysign(1, _excess(deciding)), event.model)
    return cause


def _deciding(answers: Sequence[_Answer], event: Event, lag_s: float) -> list[_Answer]:
    """A departure comes of answers that the car has obeyed, and a rescue of the very latest."""
    if event.kind == "intervention":
        return [answer for answer in answers if answer.before_s <= lag_s + _ALARMING_S]
    return [answer for answer in answers if lag_s <= answer.before_s <= 2 * lag_s + _DECIDING_S]


def _excess(answers: Sequence[_Answer]) -> float:
    """Return how far to the right of what the road needed they steered, on average."""
    return statistics.mean(answer.steering - answer.needed for answer in answers)


def _of_a_fault(fault: str, model: str) -> Cause:
    service, _, how = fault.partition("_")
    if service in _SERVICES:
        return Cause("service", f"{_SERVICES[service]} was {how}, so the fail-safe drove.")
    if fault == "model_failed":
        return Cause("model_failed", f"{model} gave no usable steering, so the fail-safe drove.")
    if fault == "internal":
        return Cause("service", "The gateway had a fault, so the fail-safe drove.")
    return Cause("service", "The simulator sent frames that could not be read.")


def _knows_the_road(answers: Sequence[_Answer]) -> bool:
    needed = [answer.needed for answer in answers]
    steering = [answer.steering for answer in answers]
    if len(set(needed)) < _FEWEST_FRAMES or len(set(steering)) < _FEWEST_FRAMES:
        return False
    is_firm = statistics.linear_regression(needed, steering).slope >= _FIRM_FROM
    return is_firm and statistics.correlation(needed, steering) >= _FOLLOWS_FROM


def _of_the_steering(answers: Sequence[_Answer], side: float, model: str) -> Cause:
    """`side` is 1 if the car went to the right edge, and -1 for the left."""
    steering = statistics.mean(answer.steering for answer in answers)
    needed = statistics.mean(answer.needed for answer in answers)
    towards_the_edge = side * steering
    needed_away = -side * needed
    evidence = f"{_angle(steering)}, where the road needed {_angle(needed)}."
    if towards_the_edge + needed_away < _CLEAR_STEERING:
        return _not_clear(f"{model} steered {evidence.removesuffix('.')}")
    if needed_away < -_CLEAR_STEERING:
        return Cause("too_much", f"{model} steered too much, and cut the bend: {evidence}")
    if towards_the_edge > max(_CLEAR_STEERING / 2, _WRONG_WAY_SHARE * needed_away):
        return Cause("wrong_way", f"{model} steered the wrong way: {evidence}")
    if -towards_the_edge < _ENOUGH_SHARE * needed_away:
        return Cause("too_little", f"{model} steered too little: {evidence}")
    return _not_clear(f"{model} steered {evidence.removesuffix('.')}")


def _not_clear(why: str) -> Cause:
    return Cause("not_clear", f"The cause is not clear: {why}.")


def _angle(steering: float) -> str:
    degrees = round(FULL_LOCK_DEG * steering)
    side = "right" if degrees > 0 else "left"
    return f"{counted(abs(degrees), 'degree')} {side}" if degrees else "straight"
