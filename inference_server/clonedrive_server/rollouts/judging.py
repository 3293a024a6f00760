"""The rules of a rollout. `judged` is the one function that moves it, and it is pure.

A *mishap* is a departure, or a rescue, which counts as the departure that it prevented.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

from msgspec.structs import replace

from clonedrive_core.plumbing.wording import counted
from clonedrive_server.store.state import Driving, Evidence, Rollout, Step

SHADOW_FRAMES = 50
_ASTRAY_SHARE = 0.5  # Of those frames. No model that laps is so far out for long.
_NOISE_DEVIATIONS = 2.0
_UNCLEAR_MISHAPS = 1  # Even a good model may have one. It must then drive on for longer.
_TRIALS_FOR_A_MISHAP = 2.0  # So that one which has a mishap in every lap meets it again.
_LONGEST_RESCUE_M = 40.0
_ASSISTED_SHARE = 0.1
_JITTER_FRAMES = 150  # Over fewer, one bumpy stretch would decide.
_FAR_ROUGHER = 3.0  # Times the old model's jitter.
_SMOOTH_JITTER = 0.06  # Of full lock, a frame. See docs/serving.md.
_LONGEST_LAP_M = 1504.0  # The jungle's.
_SHORTEST_LAP_M = 1136.0  # The lake's.
_CARS_KEPT = 300  # More than a gateway takes. The driving of earlier ones is added together.
_EARLIER_CARS = ""


class Circumstances(NamedTuple):
    baseline: Driving
    """The record of the model that it would replace."""
    gone_cars: Collection[str] = ()
    """Those that have not been seen to drive for a while."""
    has_monitor: bool = True


def merged(evidence: Evidence, news: Evidence) -> Evidence:
    cars = dict(evidence.cars)
    sightings = dict(evidence.sightings)
    for car, driving in news.cars.items():
        cars[car] = cars.get(car, Driving()) + driving
    for car, count in news.sightings.items():
        sightings[car] = sightings.pop(car, 0) + count  # The latest last.
    for car in list(sightings)[:-_CARS_KEPT]:
        del sightings[car]
        cars[_EARLIER_CARS] = cars.get(_EARLIER_CARS, Driving()) + cars.pop(car, Driving())
    return Evidence(
        failure=evidence.failure or news.failure,
        shadow_frames=evidence.shadow_frames + news.shadow_frames,
        astray_frames=evidence.astray_frames + news.astray_frames,
        cars=cars,
        sightings=sightings,
    )


def judged(rollout: Rollout, now: Circumstances) -> Rollout:
    """Return an open rollout in the step that its evidence has earned."""
    evidence = rollout.evidence

    def moved(step: Step, reason: str) -> Rollout:
        return replace(rollout, step=step, reason=reason)

    if rollout.step is Step.SHADOW:
        if objection := evidence.failure or _why_astray(evidence):
            return moved(Step.REFUSED, objection)
        if evidence.shadow_frames < SHADOW_FRAMES:
            return rollout
        return moved(Step.TRIAL, _with_caveats("it passed the shadow", rollout, now))

    total = sum(evidence.cars.values(), Driving())
    findings = (_how_worse(driving, rollout, now) for driving in (*evidence.cars.values(), total))
    if objection := evidence.failure or next(filter(None, findings), ""):
        return moved(Step.ROLLED_BACK, objection)

    cars = _cars_present(rollout, now)
    done = {car for car in evidence.sightings if _metres_left(car, rollout, now) <= 0}
    if done and done.issuperset(cars):
        words = f"it drove {_counted_m(total, now):,.0f} m with {_record_in_words(total)}"
        return moved(Step.PROMOTED, _with_caveats(words, rollout, now))
    if rollout.step is Step.TRIAL and rollout.trial_car in done:
        return moved(Step.PROBATION, "it passed its trial, and now steers every car")
    if rollout.step is Step.TRIAL and cars and rollout.trial_car not in cars:
        return replace(rollout, trial_car=cars[0])
    return rollout


def progress(rollout: Rollout, now: Circumstances) -> tuple[float, str]:
    """Return how far the least advanced car has driven, and the rollout's state in words."""
    if not rollout.is_open:
        return rollout.trial_metres if rollout.step is Step.PROMOTED else 0.0, rollout.reason
    cars = _cars_present(rollout, now)
    if rollout.step is Step.TRIAL and rollout.trial_car in cars:
        cars = [rollout.trial_car]
    if not cars:
        words = "waiting for a car to drive"
        if now.has_monitor:
            words += " where the road monitor sees the road"
        return 0.0, _with_caveats(words, rollout, now)
    if rollout.step is Step.SHADOW:
        words = f"{rollout.evidence.shadow_frames} of {SHADOW_FRAMES} frames seen"
        return 0.0, _with_caveats(words, rollout, now)
    last = max(cars, key=lambda car: _metres_left(car, rollout, now))
    metres = _counted_m(rollout.evidence.cars.get(last, Driving()), now)
    total = sum(rollout.evidence.cars.values(), Driving())
    needed_m = metres + _metres_left(last, rollout, now)
    words = f"{metres:,.0f} of {needed_m:,.0f} m driven, with {_record_in_words(total)}"
    return metres, _with_caveats(words, rollout, now)


def _cars_present(rollout: Rollout, now: Circumstances) -> list[str]:
    return [car for car in rollout.evidence.sightings if car not in now.gone_cars]


def _counted_m(driving: Driving, now: Circumstances) -> float:
    return driving.monitored_metres if now.has_monitor else driving.metres


def _mishaps(driving: Driving) -> int:
    return max(driving.close_calls, driving.departures)


def _share_of_baseline(driving: Driving, rollout: Rollout, now: Circumstances) -> float:
    """A short record is taken as a whole trial's, or one early mishap would excuse a dozen."""
    return driving.metres / max(now.baseline.metres, rollout.trial_metres)


def _metres_left(car: str, rollout: Rollout, now: Circumstances) -> float:
    """The trial grows with each mishap, on any car, beyond those that the old model would have."""
    total = sum(rollout.evidence.cars.values(), Driving())
    expected = _share_of_baseline(total, rollout, now) * _mishaps(now.baseline)
    excess = max(_mishaps(total) - expected, 0.0) / (1 + math.sqrt(expected))
    if not now.has_monitor:
        excess = 0.0
    needed_m = rollout.trial_metres * (1 + _TRIALS_FOR_A_MISHAP * excess)
    return needed_m - _counted_m(rollout.evidence.cars.get(car, Driving()), now)


def _why_astray(evidence: Evidence) -> str:
    has_enough = evidence.shadow_frames >= SHADOW_FRAMES
    if not (has_enough and evidence.astray_frames > _ASTRAY_SHARE * evidence.shadow_frames):
        return ""
    return (
        "it would leave the road: it steered far from what the road needs on"
        f" {evidence.astray_frames} of {evidence.shadow_frames} frames"
    )


def _how_worse(driving: Driving, rollout: Rollout, now: Circumstances) -> str:
    """Return how some driving is clearly worse than the old model's, or an empty string."""
    if not now.has_monitor:
        return ""
    baseline = now.baseline
    share = _share_of_baseline(driving, rollout, now)

    def allowance(old_count: int) -> float:
        expected = share * old_count
        return expected + _NOISE_DEVIATIONS * math.sqrt(expected)

    is_worse = _mishaps(driving) > allowance(_mishaps(baseline)) + _UNCLEAR_MISHAPS
    if is_worse or driving.departures > allowance(_mishaps(baseline)):
        words = f"it had {_record_in_words(driving)} in {driving.metres:,.0f} m"
        if baseline.metres:
            words += f", where the old model had {_mishaps(baseline)} in {baseline.metres:,.0f} m"
        return words
    rescues_m = _LONGEST_RESCUE_M * (_UNCLEAR_MISHAPS + allowance(_mishaps(baseline)))
    if driving.assisted_metres > rescues_m + _ASSISTED_SHARE * driving.metres:
        return f"it needed help for {driving.assisted_metres:,.0f} of {driving.metres:,.0f} m"
    jitter = driving.jitter / max(driving.frames, _JITTER_FRAMES)
    old_jitter = baseline.jitter / max(baseline.frames, 1)
    if jitter > max(_FAR_ROUGHER * old_jitter, _SMOOTH_JITTER):
        jitter = driving.jitter / max(driving.frames, 1)
        return (
            f"its steering is far rougher: it jitters by {jitter:.2f}"
            f" of full lock a frame, and the old model's by {old_jitter:.2f}"
        )
    return ""


def _record_in_words(driving: Driving) -> str:
    close_calls = counted(_mishaps(driving) - driving.departures, "close call")
    return f"{counted(driving.departures, 'departure')} and {close_calls}"


def _with_caveats(words: str, rollout: Rollout, now: Circumstances) -> str:
    if not now.has_monitor:
        words += "; with no road monitor, it is judged only by errors and time"
    if rollout.trial_metres < _LONGEST_LAP_M:
        of_what = "" if rollout.trial_metres < _SHORTEST_LAP_M else " of the jungle"
        words += f"; the trial is shorter than a lap{of_what}"
    return words
