"""One car's cruise control: the speed to aim at, the predictor, the law and the pedals."""

import math

from clonedrive_controller.control.brake_estimator import BrakeEstimator
from clonedrive_controller.control.pedals import Pedals, State
from clonedrive_controller.control.pi_law import PiLaw
from clonedrive_controller.control.predictor import Predictor, likely_delays_s
from clonedrive_controller.control.readings import Readings, Verdict
from clonedrive_controller.control.tuning import Gains, Tuning
from clonedrive_core.car.vehicle import METRES_PER_SECOND_PER_MPH, curvature_per_m

MAX_SET_SPEED_MPH = 30.0
SLOW_MPH = 8.0  # Clear of the speed at which the brake reverses.
_TARGET_SLEW_MPH_PER_S = 3.5  # Gentle, yet a stop from top speed takes under 9 s.
_CURVE_GRIP_M_PER_S2 = 2.5  # The most sideways acceleration that is wanted.
_STEERING_MEMORY_S = 0.5  # So that one twitch of the wheel does not brake the car.


class Cruise:
    def __init__(self, tuning: Tuning, slows_for_curves: bool = False) -> None:
        self.tuning = tuning
        """It may be changed at any time, and the throttle does not jump."""
        self.target_mph = 0.0
        self._slows_for_curves = slows_for_curves
        self._readings = Readings()
        self._brake = BrakeEstimator(tuning.plant)
        self._last_tuning = tuning
        self._throttle = 0.0
        self._recent_steering = 0.0
        self._start(0.0, likely_delays_s(tuning.plant, None, self.period_s))

    @property
    def state(self) -> State:
        return self._pedals.state

    @property
    def delay_s(self) -> float:
        """From a frame to its throttle's taking effect, as estimated."""
        return self._predictor.delay_s

    @property
    def period_s(self) -> float:
        return self._readings.period_s

    @property
    def has_too_few_frames(self) -> bool:
        return self._readings.are_too_few

    def gains_with(self, tuning: Tuning) -> Gains:
        """Return the gains that a tuning gives this car now."""
        return tuning.gains(self.delay_s, self.period_s)

    def reset(self) -> None:
        self._readings.reset()

    def update(
        self,
        set_speed_mph: float,
        speed_mph: float,
        now_s: float,
        steering: float = 0.0,
        overridden_throttle: float | None = None,
        lag_s: float | None = None,
    ) -> float:
        """Return the throttle to send. `lag_s` is from a frame to the car's turning, if known."""
        sent = self._throttle if overridden_throttle is None else overridden_throttle
        verdict = self._readings.take(speed_mph, now_s)
        if verdict is Verdict.IMPOSSIBLE:
            return sent
        elapsed_s = self._readings.elapsed_s
        plant = self.tuning.plant
        self._brake.plant = self._predictor.plant = plant
        delays_s = likely_delays_s(plant, lag_s, self.period_s)
        if verdict is Verdict.BEGINS_ANEW:
            self.target_mph = set_speed_mph
            self._start(speed_mph, delays_s)
        elif self.state is State.STUCK:  # Or the loop would take the wall for a hill, and leap.
            self._predictor.guess_afresh(delays_s)
            self._law = PiLaw(speed_mph, 0.0)
        self._predictor.observe(speed_mph, elapsed_s, sent, delays_s)
        self._aim(set_speed_mph, steering, elapsed_s)
        effort = self._effort(self._pedals.effort_of(sent), elapsed_s)
        self._throttle = self._pedals.throttle(effort, self.target_mph)
        return self._throttle

    def _start(self, speed_mph: float, delays_s: list[float]) -> None:
        """Nothing is known of the time before, in which the car may have been driven any way."""
        plant = self.tuning.plant
        self._brake.reset()
        self._predictor = Predictor(plant, self._brake, speed_mph, delays_s)
        self._law = PiLaw(speed_mph, plant.holding_throttle(speed_mph))
        self._pedals = Pedals(self._predictor, self._readings)

    def _effort(self, applied: float, elapsed_s: float) -> float:
        """`applied` is the effort that the car really got at the last frame."""
        tuning = self.tuning
        gains = self.gains_with(tuning)
        speed_mph = self._predictor.velocity_mph if tuning.is_plain else self._predictor.coming_mph
        if self.has_too_few_frames:  # To tell the direction by.
            speed_mph = abs(speed_mph)
        if not tuning.is_plain:
            self._law.unwind(gains, applied, elapsed_s)
        effort = self._law.update(gains, self.target_mph, speed_mph, elapsed_s)
        is_retuned = tuning is not self._last_tuning and elapsed_s > 0
        self._last_tuning = tuning
        return self._law.go_on_from(applied) if is_retuned else effort

    def _aim(self, set_speed_mph: float, steering: float, elapsed_s: float) -> None:
        if self.has_too_few_frames:
            set_speed_mph = min(set_speed_mph, SLOW_MPH)
            self.target_mph = min(self.target_mph, SLOW_MPH)
        wanted_mph = min(set_speed_mph, self._curve_limit_mph(steering, elapsed_s))
        slew_mph = _TARGET_SLEW_MPH_PER_S * elapsed_s
        self._brake.is_asked_for = self.target_mph > wanted_mph
        self.target_mph += min(max(wanted_mph - self.target_mph, -slew_mph), slew_mph)

    def _curve_limit_mph(self, steering: float, elapsed_s: float) -> float:
        if not self._slows_for_curves:
            return math.inf
        fresh = -math.expm1(-elapsed_s / _STEERING_MEMORY_S)
        self._recent_steering += fresh * (abs(steering) - self._recent_steering)
        curvature = max(curvature_per_m(self._recent_steering), 1e-6)
        limit_mph = math.sqrt(_CURVE_GRIP_M_PER_S2 / curvature) / METRES_PER_SECOND_PER_MPH
        return max(limit_mph, SLOW_MPH)
