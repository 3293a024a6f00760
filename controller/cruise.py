"""One car's cruise control: the speed to aim at, the law and the pedals, on the car's own time."""

import math

from controller.pedals import Pedals
from controller.pi_law import PiLaw
from controller.swing_detector import SwingDetector
from controller.tuning import Tuning
from recording.vehicle import METRES_PER_SECOND_PER_MPH, curvature_per_m

MAX_SET_SPEED_MPH = 30.0
_PAUSE_S = 1.0
_TARGET_SLEW_MPH_PER_S = 3.5
_CURVE_GRIP_M_PER_S2 = 2.5
_SLOWEST_CURVE_MPH = 8.0
_STEERING_MEMORY_S = 0.5


class Cruise:
    def __init__(self, tuning: Tuning, slows_for_curves: bool = False) -> None:
        self._law, self._pedals = PiLaw(tuning), Pedals(tuning.plant)
        self._plant, self._slows_for_curves = tuning.plant, slows_for_curves
        self._gentler, self._swings = tuning.gentler, SwingDetector()
        self._last_s: float | None = None
        self._throttle = self._recent_steering = self.target_mph = 0.0

    def reset(self) -> None:
        self._last_s = None

    def update(
        self,
        set_speed_mph: float,
        speed_mph: float,
        now_s: float,
        steering: float = 0.0,
        overridden_throttle: float | None = None,
    ) -> float:
        """The throttle to send now."""
        if self._last_s is not None and 0 <= now_s - self._last_s <= _PAUSE_S:
            elapsed_s = now_s - self._last_s
        else:  # The first frame, or the first after a pause: nothing is known of the time between.
            elapsed_s, self.target_mph = 0.0, set_speed_mph
            self._law.reset(speed_mph)
            self._pedals = Pedals(self._plant)
        self._last_s = now_s
        if self._gentler and self._swings.update(self.target_mph - speed_mph, now_s):
            self._law, self._gentler = PiLaw(self._gentler), None
            self._law.reset(speed_mph)
        # Or the loop would take either for a steep hill, and leap off it.
        if self._pedals.is_stuck or self._pedals.is_stopping_a_reverse:
            self._law.reset(speed_mph)

        wanted_mph = min(set_speed_mph, self._curve_limit_mph(steering, elapsed_s))
        slew_mph = _TARGET_SLEW_MPH_PER_S * elapsed_s
        self.target_mph += min(max(wanted_mph - self.target_mph, -slew_mph), slew_mph)

        sent = self._throttle if overridden_throttle is None else overridden_throttle
        effort = self._law.update(
            self.target_mph, speed_mph, elapsed_s, self._pedals.effort_of(sent)
        )
        if self.target_mph == 0:
            effort = min(effort, 0.0)
        self._throttle = self._pedals.throttle(effort, speed_mph, now_s)
        return self._throttle

    def _curve_limit_mph(self, steering: float, elapsed_s: float) -> float:
        if not self._slows_for_curves:
            return math.inf
        fresh = -math.expm1(-elapsed_s / _STEERING_MEMORY_S)
        self._recent_steering += fresh * (abs(steering) - self._recent_steering)
        curvature = max(curvature_per_m(self._recent_steering), 1e-6)
        limit_mph = math.sqrt(_CURVE_GRIP_M_PER_S2 / curvature) / METRES_PER_SECOND_PER_MPH
        return max(limit_mph, _SLOWEST_CURVE_MPH)
