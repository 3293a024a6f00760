"""The PI law, with a Smith predictor and anti-windup. It has no clock and does no I/O."""

import math
from collections import deque

from clonedrive_controller.plant import Plant
from clonedrive_controller.tuning import Tuning


class PiLaw:
    """A PI controller.

    Its output, the effort, is the throttle that an ideal car would need; it has no limits.
    """

    def __init__(self, tuning: Tuning) -> None:
        self._tuning = tuning
        self._predictor = _SmithPredictor(tuning)
        self.reset(0.0)

    def reset(self, speed_mph: float, effort: float | None = None) -> None:
        """Start as if the loop had been holding this speed, with that effort or on the flat."""
        tuning = self._tuning
        unweighted = tuning.kp_per_mph * (1 - tuning.set_speed_weight) * speed_mph
        self._effort = tuning.plant.holding_throttle(speed_mph) if effort is None else effort
        self._integral = self._effort + unweighted
        self._error_mph = 0.0
        # On a hill, the predictor's flat-road model has long settled at another speed.
        steady_mph = tuning.plant.gain_mph_per_s * self._effort / _pole_per_s(tuning.plant)
        self._predictor.reset(speed_mph if effort is None else steady_mph)

    def update(
        self, target_mph: float, speed_mph: float, elapsed_s: float, applied: float
    ) -> float:
        """Return the effort to send.

        `applied` is the effort that the car really got over the last `elapsed_s`.
        """
        tuning = self._tuning
        self._integral += tuning.ki_per_mph_s * self._error_mph * elapsed_s
        if tuning.anti_windup and tuning.kp_per_mph > 0:
            # At this rate the loop behaves as if asked for a speed that it could reach.
            rate_per_s = tuning.ki_per_mph_s / (tuning.kp_per_mph * tuning.set_speed_weight)
            self._integral += (applied - self._effort) * min(rate_per_s * elapsed_s, 1.0)

        predicted_mph = speed_mph + self._predictor.gain_on_its_way_mph(elapsed_s, applied)
        self._error_mph = target_mph - predicted_mph
        proportional = tuning.kp_per_mph * (tuning.set_speed_weight * target_mph - predicted_mph)
        self._effort = proportional + self._integral
        return self._effort


class _SmithPredictor:
    """Runs the plant without its delay, to tell what the throttle already sent has yet to do."""

    def __init__(self, tuning: Tuning) -> None:
        self._plant = tuning.plant
        self._delay_s = tuning.predicted_delay_s
        self._trail: deque[tuple[float, float]] = deque(maxlen=4096)  # Time and model speed.

    def reset(self, speed_mph: float) -> None:
        self._trail.clear()
        self._trail.extend([(-self._delay_s - 1, speed_mph), (0.0, speed_mph)])

    def gain_on_its_way_mph(self, elapsed_s: float, applied: float) -> float:
        if self._delay_s == 0:
            return 0.0
        now_s, model_mph = self._trail[-1]
        if elapsed_s > 0:
            pole = _pole_per_s(self._plant)
            acceleration = self._plant.gain_mph_per_s * applied - pole * model_mph
            model_mph -= acceleration * math.expm1(-pole * elapsed_s) / pole
            now_s += elapsed_s
            self._trail.append((now_s, model_mph))

        then_s = now_s - self._delay_s
        while self._trail[1][0] < then_s:
            self._trail.popleft()
        (before_s, before_mph) = self._trail[0]
        (after_s, after_mph) = self._trail[1]
        share = max(then_s - before_s, 0.0) / (after_s - before_s) if after_s > before_s else 0.0
        return model_mph - (before_mph + share * (after_mph - before_mph))


def _pole_per_s(plant: Plant) -> float:
    return max(plant.pole_per_s, 1e-6)  # A plant with no drag has none.
