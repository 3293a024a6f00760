"""What a script does: found by following its handler through imagined telemetry."""

import operator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from clonedrive_core.car.vehicle import FULL_LOCK_DEG, SPEED_GAIN_MPH_PER_S, SPEED_POLE_PER_S
from clonedrive_core.plumbing.errors import one_line
from clonedrive_trainer.importing.scripts import operators
from clonedrive_trainer.importing.scripts.library import Prediction
from clonedrive_trainer.importing.scripts.sources import Sources
from clonedrive_trainer.importing.scripts.statements import Follower
from clonedrive_trainer.importing.scripts.steering import Steering, calculate
from clonedrive_trainer.importing.scripts.values import Encoded, Line, ScriptError, is_number

_TOP_MPH = 30.0
_SLOWEST_MPH = 3.0  # That a lap can be driven at.
_USUAL_MPH = 15.0
_BISECTIONS = 10
_PAST_TOP_MPH = 200.0
_FRAMES_TO_SETTLE = 60  # For a running mean.
_FRAMES_TO_TELL = 3


class Speed(NamedTuple):
    mph: float
    line: Line
    fixed_throttle: float | None = None
    """If it never lets go: the throttle that just holds this speed on the flat."""


@dataclass(frozen=True)
class Script:
    path: Path
    loaded_files: list[str]
    prediction: Prediction
    steering: Steering
    """As it is sent, once any smoothing has settled."""
    speed: Speed | None
    """At which it stops giving throttle."""
    warnings: list[str]


def read_script(path: Path) -> Script:
    """Raises `ScriptError` if the frame cannot be followed to a network."""
    sources = Sources()
    try:
        speed = _target_speed(path, sources)
        follower = _driven(path, sources, speed.mph if speed else _USUAL_MPH, _FRAMES_TO_TELL)
        steering = _sent_steering(follower)
        warnings = []
        if steering is None:
            warnings.append(f"the steering that {path.name} sends cannot be traced to its network")
        elif _sent_steering(_driven(path, sources, 1.0, _FRAMES_TO_TELL)) != steering:
            warnings.append(f"{steering.line or path.name}: the steering depends on the speed")
        if steering and len(steering.weights) > 1:
            steering = _sent_steering(_driven(path, sources, _USUAL_MPH, _FRAMES_TO_SETTLE))
    except RecursionError as error:
        raise ScriptError(f"{path.name} nests too deeply") from error
    except operators.MISUSES as error:  # Python has more ways to be wrong than are worth naming.
        raise ScriptError(f"{path.name} cannot be followed: {one_line(error, 80)}") from error
    library = follower.library
    if not library.predictions:
        raise ScriptError(f"in {path.name}, the frame cannot be followed to a network")
    if len(library.predictions) > _FRAMES_TO_TELL:
        line = library.predictions[-1].line
        raise ScriptError(f"{line} asks a second network about one frame, as for a blend of two")
    return Script(
        path,
        library.loaded_files,
        library.predictions[-1],
        steering or Steering({0: 1.0}),
        speed,
        warnings,
    )


def _driven(path: Path, sources: Sources, speed_mph: float, frames: int) -> Follower:
    follower = Follower(path, sources)
    library = follower.library
    if library.handler is None:
        raise ScriptError(f"{path.name} has no handler of the `telemetry` event")
    line = Line(path, 1)
    for library.frame_number in range(frames):
        wheel: Any = _sent_steering(follower)
        echo = calculate("*", operator.mul, wheel, float(FULL_LOCK_DEG), line) if wheel else 0.0
        data = {"image": Encoded(), "speed": speed_mph, "steering_angle": echo, "throttle": 0.0}
        follower.call(library.handler, ["sid", data], {}, line)
    return follower


def _sent_steering(follower: Follower) -> Steering | None:
    sent = follower.library.sent.get("steering_angle")
    return sent if isinstance(sent, Steering) and sent.weights else None


def _target_speed(path: Path, sources: Sources) -> Speed | None:
    """Search for the speed at which the first frame's throttle falls to nothing.

    If it never does, search for the speed at which drag takes all of it.
    """

    def throttle_at(speed_mph: float) -> float:
        sent = _driven(path, sources, speed_mph, frames=1).library.sent
        throttle = operators.usual_value(sent.get("throttle"))
        return throttle if is_number(throttle) else 0.0

    low_mph = _SLOWEST_MPH / 2
    high_mph = _TOP_MPH
    if throttle_at(low_mph) <= 0:
        return None
    is_fixed = throttle_at(_PAST_TOP_MPH) > 0
    holding_per_mph = SPEED_POLE_PER_S / SPEED_GAIN_MPH_PER_S if is_fixed else 0.0
    for _ in range(_BISECTIONS):
        middle_mph = (low_mph + high_mph) / 2
        if throttle_at(middle_mph) > holding_per_mph * middle_mph:
            low_mph = middle_mph
        else:
            high_mph = middle_mph
    follower = _driven(path, sources, high_mph, frames=1)
    mph = round(2 * high_mph) / 2
    fixed_throttle = throttle_at(high_mph) if is_fixed else None
    handler = Line(path, follower.library.handler.node.lineno)
    line = follower.numbers.get(fixed_throttle or mph, handler)
    return Speed(max(mph, _SLOWEST_MPH), line, fixed_throttle)
