"""Who steers a car at each frame, and how. Nothing here has a clock or does I/O."""

import math
from typing import NamedTuple

from clonedrive_core.recording.frame_facts import Authority
from clonedrive_core.recording.road_position import RoadPosition
from clonedrive_gateway.driving.fail_safe import FailSafe
from clonedrive_gateway.road.safety_driver import SafetyDriver

_HAND_BACK_S = 0.4  # So that letting go does not jerk the car.
_LAST_RESCUE_S = 3.0  # One that is under way as a probation ends may go on for this long.
_NEVER = 0.0, -math.inf


class Situation(NamedTuple):
    now_s: float
    speed_mph: float | None
    by_model: float | None
    throttle: float | None
    """The controller's. None if either back end has failed."""
    by_person: float | None = None
    position: RoadPosition | None = None
    """Where the car will be when this command takes effect."""
    has_safety_driver: bool = False
    """Its switch is on."""
    is_on_trial: bool = False


class Command(NamedTuple):
    authority: Authority
    steering: float
    throttle: float
    is_close_call: bool = False
    """The safety driver has just taken over, or would have if it were on."""
    needs_help: bool = False
    """It steers, or would."""


class Arbiter:
    """Ranks a person first, then the safety driver, then the model, and last the fail-safe."""

    def __init__(self) -> None:
        self.latest = Command("model", 0.0, 0.0)
        self._safety_driver = SafetyDriver()
        self._fail_safe: FailSafe | None = None
        self._helped = _NEVER
        """The last steering of a person or the safety driver, and its time."""
        self._on_trial_s = -math.inf

    @property
    def is_in_fail_safe(self) -> bool:
        return self._fail_safe is not None

    def stand_back(self) -> None:
        """A person drives in the simulator itself."""
        self._fail_safe = None

    def decide(self, now: Situation) -> Command:
        rescue = self._watch(now)
        throttle = self._throttle(now)
        authority: Authority
        if now.by_person is not None:
            authority = "person"
            steering = now.by_person
        elif rescue is not None and self._may_rescue(now):
            authority = "safety_driver"
            steering = rescue
        elif now.by_model is not None:
            authority = "model"
            is_cut_short = now.position is None or rescue is not None  # Blind, or switched off.
            if self.latest.authority == "safety_driver" and is_cut_short:
                self._helped = _NEVER
            steering = self._handed_back(now.by_model, now.now_s)
        else:
            assert self._fail_safe
            authority = "fail_safe"
            steering = self._fail_safe.steering(now.now_s)

        if authority in ("person", "safety_driver"):
            self._helped = steering, now.now_s
        if self._fail_safe and authority != "fail_safe":
            self._fail_safe.note_steering(now.now_s, steering)
        is_close_call = self._safety_driver.has_just_taken_over
        self.latest = Command(authority, steering, throttle, is_close_call, rescue is not None)
        return self.latest

    def _watch(self, now: Situation) -> float | None:
        """The safety driver watches even while it is off, so that models can be compared."""
        if now.is_on_trial:
            self._on_trial_s = now.now_s
        position = now.position if now.by_person is None else None
        proposed = self.latest.steering if now.by_model is None else now.by_model
        return self._safety_driver.update(position, proposed, now.speed_mph or 0.0, now.now_s)

    def _may_rescue(self, now: Situation) -> bool:
        is_under_way = self.latest.authority == "safety_driver"
        is_finishing = is_under_way and 0 <= now.now_s - self._on_trial_s < _LAST_RESCUE_S
        return now.has_safety_driver or now.is_on_trial or is_finishing

    def _throttle(self, now: Situation) -> float:
        if now.throttle is not None:
            self._fail_safe = None
            return now.throttle
        self._fail_safe = self._fail_safe or FailSafe(now.now_s, self.latest.steering)
        return self._fail_safe.throttle(now.now_s, now.speed_mph)

    def _handed_back(self, by_model: float, now_s: float) -> float:
        """Glide from the helper's last steering to the model's."""
        left_at, left_s = self._helped
        share = (now_s - left_s) / _HAND_BACK_S
        if 0 <= share < 1:
            return left_at + share * (by_model - left_at)
        self._helped = _NEVER
        return by_model
