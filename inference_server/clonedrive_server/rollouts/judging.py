"""The steps of a guarded rollout, and the one function that moves between them. It does no I/O."""

import math
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

from clonedrive_core.plumbing.wording import counted

SHADOW_FRAMES = 50
_ASTRAY_SHARE = 0.5  # Of those frames. No model that laps is so far out for long.
_FORGIVEN_CLOSE_CALLS = 2  # Even a good model may have one or two in a lap.
_NOISE_DEVIATIONS = 2.0
_FORGIVEN_ASSISTED_M = 60.0  # As far as those close calls take.
_FORGIVEN_ASSISTED_SHARE = 0.25
_SHORTEST_BASELINE_M = 100.0  # Over less, the old model's rates say nothing.
_MONITORED_FROM_SHARE = 0.5


class Step(StrEnum):
    SHADOW = "shadow"
    """It sees live frames, and does not steer."""
    TRIAL = "trial"
    """It steers one car, with the safety driver behind it."""
    PROMOTED = "promoted"
    REFUSED = "refused"
    """It failed in the shadow."""
    ROLLED_BACK = "rolled_back"
    """It failed its trial."""
    CANCELLED = "cancelled"
    """A person made another change, or its server stopped."""


@dataclass
class Driving:
    """How a model has driven. The fields are those of a `DrivingReport`."""

    metres: float = 0.0
    assisted_metres: float = 0.0
    monitored_metres: float = 0.0
    departures: int = 0
    close_calls: int = 0


@dataclass
class Rollout:
    """What the store keeps of a rollout, so that every replica can take part."""

    id: str
    model: str
    sha256: str
    trial_metres: float
    step: Step = Step.SHADOW
    reason: str = "waiting for a car to drive"
    driving: Driving = field(default_factory=Driving)
    replica: str = ""
    """The one whose car has the trial."""
    replica_heard_s: float = 0.0
    """When that one last reported, in seconds since 1970."""

    @classmethod
    def read(cls, stored: dict[str, Any]) -> "Rollout":
        return replace(
            cls(**stored), step=Step(stored["step"]), driving=Driving(**stored["driving"])
        )

    @property
    def is_open(self) -> bool:
        return self.step in (Step.SHADOW, Step.TRIAL)


@dataclass
class Evidence:
    """What is known of the candidate."""

    failure: str = ""
    shadow_frames: int = 0
    astray_frames: int = 0
    """Those of them on which it steered far from what the road needs."""
    trial: Driving = field(default_factory=Driving)
    baseline: Driving = field(default_factory=Driving)
    """The driving of the model that it would replace."""
    has_car: bool = False
    has_monitor: bool = True


def next_step(step: Step, evidence: Evidence, trial_metres: float) -> tuple[Step, str]:
    """Return the step that an open rollout is in now, and the reason in words."""
    if evidence.failure:
        return Step.REFUSED if step is Step.SHADOW else Step.ROLLED_BACK, evidence.failure
    if step is Step.SHADOW and evidence.shadow_frames >= SHADOW_FRAMES:
        if evidence.astray_frames > _ASTRAY_SHARE * evidence.shadow_frames:
            return Step.REFUSED, (
                "it would leave the road: it steered far from what the road needs on"
                f" {evidence.astray_frames} of {evidence.shadow_frames} frames"
            )
        return Step.TRIAL, _with_caveat("it passed the shadow", evidence)

    driving = evidence.trial
    if step is Step.TRIAL and (worse := _how_it_is_worse(driving, evidence.baseline)):
        return Step.ROLLED_BACK, worse
    close_calls = counted(driving.close_calls, "close call")
    record = f"{counted(driving.departures, 'departure')} and {close_calls}"
    if step is Step.TRIAL and driving.metres >= trial_metres:
        return Step.PROMOTED, _with_caveat(
            f"it drove {driving.metres:,.0f} m with {record}", evidence
        )

    progress = f"{evidence.shadow_frames} of {SHADOW_FRAMES} frames seen"
    if step is Step.TRIAL:
        progress = f"{driving.metres:,.0f} of {trial_metres:,.0f} m driven, with {record}"
    return step, _with_caveat(
        progress if evidence.has_car else "waiting for a car to drive", evidence
    )


def _how_it_is_worse(driving: Driving, baseline: Driving) -> str:
    """Return how a trial is clearly worse than the baseline, or an empty string."""
    share = driving.metres / max(baseline.metres, _SHORTEST_BASELINE_M)
    way = f"in {driving.metres:,.0f} m"

    def is_clearly_more(count: int, baseline_count: int, forgiven: int) -> bool:
        expected = share * baseline_count
        return count > expected + _NOISE_DEVIATIONS * math.sqrt(expected) + forgiven

    def against(baseline_count: int) -> str:
        if not baseline.metres:
            return ""
        return f", where the old model had {baseline_count} in {baseline.metres:,.0f} m"

    if is_clearly_more(driving.departures, baseline.departures, forgiven=0):
        return (
            f"it had {counted(driving.departures, 'departure')} {way}{against(baseline.departures)}"
        )
    if is_clearly_more(driving.close_calls, baseline.close_calls, _FORGIVEN_CLOSE_CALLS):
        calls = counted(driving.close_calls, "close call")
        return f"it had to be saved from {calls} {way}{against(baseline.close_calls)}"
    forgiven_m = _FORGIVEN_ASSISTED_M + _FORGIVEN_ASSISTED_SHARE * driving.metres
    if driving.assisted_metres > forgiven_m + share * baseline.assisted_metres:
        return f"it needed help for {driving.assisted_metres:,.0f} of {driving.metres:,.0f} m"
    return ""


def _with_caveat(words: str, evidence: Evidence) -> str:
    driving = evidence.trial
    if not evidence.has_monitor:
        return f"{words}; with no road monitor, it is judged only by errors and time"
    if driving.monitored_metres < _MONITORED_FROM_SHARE * driving.metres:
        return f"{words}; the road monitor saw too little, so it is judged only by errors and time"
    return words
