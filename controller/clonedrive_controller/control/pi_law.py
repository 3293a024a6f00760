"""The PI law, with a weight on the set speed, and anti-windup."""

from clonedrive_controller.control.tuning import Gains


class PiLaw:
    """Its output, the effort, is the throttle that an ideal car would need; it has no limits.

    That is kp x (weight x target - speed) + ki x the error's integral. It is kept as the effort
    at no error, plus the rest, so that a change of gains does not move a car that is on target.
    """

    def __init__(self, speed_mph: float, effort: float) -> None:
        """Start as if the loop had been holding this speed with that effort."""
        self._holding = effort
        self._effort = effort
        self._speed_mph = speed_mph
        self._error_mph = 0.0

    def update(self, gains: Gains, target_mph: float, speed_mph: float, elapsed_s: float) -> float:
        kp_per_mph, ki_per_mph_s, weight = gains
        self._holding += ki_per_mph_s * self._error_mph * elapsed_s
        self._holding -= kp_per_mph * (1 - weight) * (speed_mph - self._speed_mph)
        self._speed_mph = speed_mph
        self._error_mph = target_mph - speed_mph
        self._effort = self._holding + kp_per_mph * weight * self._error_mph
        return self._effort

    def unwind(self, gains: Gains, applied: float, elapsed_s: float) -> None:
        """Anti-windup. At this rate the loop acts as if asked for a speed that it could reach."""
        if gains.kp_per_mph > 0:
            rate_per_s = gains.ki_per_mph_s / (gains.kp_per_mph * gains.set_speed_weight)
            self._holding += (applied - self._effort) * min(rate_per_s * elapsed_s, 1.0)

    def go_on_from(self, effort: float) -> float:
        """Make the last effort this one, for a change of tuning with no jump."""
        self._holding += effort - self._effort
        self._effort = effort
        return effort
