"""One car's cruise control: the speed to aim at, the law and the pedals, on the car's own time."""

import math

from clonedrive_controller.brake_estimator import BrakeEstimator
from clonedrive_controller.crawl_law import FASTEST_CRAWL_MPH, CrawlLaw
from clonedrive_controller.lag_law import LagLaw
from clonedrive_controller.pedals import Demand, Pedals, State
from clonedrive_controller.pi_law import PiLaw
from clonedrive_controller.swing_detector import SwingDetector
from clonedrive_controller.tuning import Tuning
from clonedrive_core.recording.vehicle import (
    CAR_LAG_S,
    METRES_PER_SECOND_PER_MPH,
    curvature_per_m,
    within_full_scale,
)

MAX_SET_SPEED_MPH = 30.0
_PAUSE_S = 1.0  # After a longer gap between frames, the loop starts afresh.
_TARGET_SLEW_MPH_PER_S = 3.5  # Gentle, yet a stop from top speed takes under 9 s.
_PERIOD_SHARE = 0.2  # Of each new gap between frames, in their running mean.
_MOST_EFFORT_WHEN_FAST = 0.9  # The steepest climb takes 0.75 at top speed.
_CURVE_GRIP_M_PER_S2 = 2.5  # The most sideways acceleration that is wanted.
_SLOWEST_CURVE_MPH = 8.0  # Clear of the speed at which the brake reverses.
_STEERING_MEMORY_S = 0.5  # So that one twitch of the wheel does not brake the car.
_BUMP_FADES_S = 0.7  # The difference between the old tuning's throttle and the new one's.
_LEAST_BUMP = 1e-3


class Cruise:
    def __init__(self, tuning: Tuning, slows_for_curves: bool = False) -> None:
        self._take(tuning)
        self._crawl_law = CrawlLaw(tuning.plant)
        self._pedals = Pedals(tuning.plant)
        self._brake = BrakeEstimator(tuning.plant)
        self._swings = SwingDetector()
        self._slows_for_curves = slows_for_curves
        self._lag_s = 0.0
        self._period_s = 0.0
        self._last_s: float | None = None
        self._throttle = 0.0
        self._recent_steering = 0.0
        self._new_tuning: Tuning | None = None
        self._bump = 0.0
        self.target_mph = 0.0

    def _take(self, tuning: Tuning) -> None:
        self._plant = tuning.plant
        self._law = PiLaw(tuning)
        self._lag_law = LagLaw(tuning.plant)
        self._gentler = tuning.gentler
        self._usual_delay_s = tuning.predicted_delay_s
        self._follows_lag = tuning.follows_lag

    @property
    def state(self) -> State:
        return self._pedals.state

    def retune(self, tuning: Tuning) -> None:
        """Change the tuning at the next frame, with no jump in the throttle."""
        self._new_tuning = tuning

    def reset(self) -> None:
        self._last_s = None

    def update(
        self,
        set_speed_mph: float,
        speed_mph: float,
        now_s: float,
        steering: float = 0.0,
        overridden_throttle: float | None = None,
        lag_s: float | None = None,
    ) -> float:
        """The throttle to send now. `lag_s` is from a frame to the car's turning, if known."""
        elapsed_s = self._advance(now_s, set_speed_mph, speed_mph)
        is_retuned = self._take_new_tuning(speed_mph)
        if lag_s is not None:
            self._lag_s = lag_s
            self._brake.assume_strongest()
        if self._gentler and self._swings.update(self.target_mph - speed_mph, now_s):
            self._law = PiLaw(self._gentler)
            self._law.reset(speed_mph)
            self._gentler = None
        # Or the loop would take either for a steep hill, and leap off it.
        if self._pedals.is_stuck or self._pedals.is_stopping_a_reverse:
            self._restart(speed_mph)

        wanted_mph = min(set_speed_mph, self._curve_limit_mph(steering, elapsed_s))
        slew_mph = _TARGET_SLEW_MPH_PER_S * elapsed_s
        self.target_mph += min(max(wanted_mph - self.target_mph, -slew_mph), slew_mph)

        sent = self._throttle if overridden_throttle is None else overridden_throttle
        crawl = self._crawl_law
        hill_mph_per_s = self._lag_law.hill_mph_per_s
        delay_s = self._lag_law.delay_s or self._usual_delay_s
        crawl.observe(speed_mph, elapsed_s, sent, delay_s, hill_mph_per_s)
        velocity_mph = -speed_mph if crawl.is_going_backwards else speed_mph
        is_a_crawl = self.target_mph <= FASTEST_CRAWL_MPH
        demand = Demand(
            target_mph=self.target_mph,
            effort=self._effort(velocity_mph, elapsed_s, sent),
            crawl_throttle=crawl.throttle(self.target_mph) if is_a_crawl else None,
            is_going_backwards=crawl.is_going_backwards,
            hill_mph_per_s=crawl.hill_mph_per_s,
        )
        self._brake.sent(now_s - elapsed_s, sent)
        self._brake.update(now_s, velocity_mph, self._lag_law.delay_s, self.target_mph > wanted_mph)
        self._pedals.brake_gain = self._brake.gain_mph_per_s
        self._pedals.lag_s = self._lag_s
        throttle = self._pedals.follow(demand, speed_mph, now_s)
        self._bump *= math.exp(-elapsed_s / _BUMP_FADES_S)
        if is_retuned and elapsed_s:
            self._bump = self._throttle - throttle
        if abs(self._bump) < _LEAST_BUMP:
            self._bump = 0.0
        self._throttle = within_full_scale(throttle + self._bump)
        return self._throttle

    def _take_new_tuning(self, speed_mph: float) -> bool:
        """Start the new laws from the effort that holds the car now, hill and all."""
        tuning = self._new_tuning
        if tuning is None:
            return False
        self._new_tuning = None
        self._take(tuning)
        for part in (self._pedals, self._crawl_law, self._brake):
            part.plant = tuning.plant
        effort = self._pedals.effort_of(self._throttle)
        self._law.reset(speed_mph, effort)
        self._lag_law.reset(speed_mph, effort)
        return True

    def _advance(self, now_s: float, set_speed_mph: float, speed_mph: float) -> float:
        """The time since the last frame."""
        if self._last_s is not None and 0 <= now_s - self._last_s <= _PAUSE_S:
            elapsed_s = now_s - self._last_s
        else:  # The first frame, or the first after a pause: nothing is known of the time between.
            elapsed_s = 0.0
            self.target_mph = set_speed_mph
            self._bump = 0.0
            self._pedals = Pedals(self._plant)
            self._crawl_law.reset()
            self._restart(speed_mph)
        self._last_s = now_s
        self._period_s += _PERIOD_SHARE * (elapsed_s - self._period_s)
        return elapsed_s

    def _effort(self, velocity_mph: float, elapsed_s: float, sent: float) -> float:
        # The lag counts the car's slow turning, and up to a frame of waiting for the echo.
        most_s = max(self._lag_s, self._usual_delay_s, CAR_LAG_S)
        delay_span_s = max(most_s - CAR_LAG_S - self._period_s, 0.0), most_s
        applied = self._pedals.effort_of(sent)
        # Both laws always run, so that the second is ready once the lag is measured.
        effort = self._law.update(self.target_mph, velocity_mph, elapsed_s, applied)
        with_lag = self._lag_law.update(
            self.target_mph, velocity_mph, elapsed_s, applied, delay_span_s
        )
        if self._follows_lag and self._lag_s:
            effort = with_lag
        if velocity_mph > self.target_mph:
            return min(effort, _MOST_EFFORT_WHEN_FAST)
        return effort

    def _restart(self, speed_mph: float) -> None:
        self._law.reset(speed_mph)
        self._lag_law.reset(speed_mph)
        self._brake.reset()

    def _curve_limit_mph(self, steering: float, elapsed_s: float) -> float:
        if not self._slows_for_curves:
            return math.inf
        fresh = -math.expm1(-elapsed_s / _STEERING_MEMORY_S)
        self._recent_steering += fresh * (abs(steering) - self._recent_steering)
        curvature = max(curvature_per_m(self._recent_steering), 1e-6)
        limit_mph = math.sqrt(_CURVE_GRIP_M_PER_S2 / curvature) / METRES_PER_SECOND_PER_MPH
        return max(limit_mph, _SLOWEST_CURVE_MPH)
