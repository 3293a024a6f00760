"""What to send when a frame cannot be driven: hold the wheel briefly, lift off, then stop."""

import math

from clonedrive_core.car.vehicle import REVERSES_BELOW_MPH

HOLD_S = 0.5  # Most faults are one late frame, and must not jolt the car.
_STRAIGHTEN_S = 1.0  # Slow enough not to jolt the car.
_BRAKE = 0.2  # Firm with the weakest brake.
# Replies may be slow now, so the brake is off well before a negative throttle would reverse.
_BRAKE_FADES_FROM_MPH = 16.0
_BRAKE_OFF_BELOW_MPH = REVERSES_BELOW_MPH + 3
_PATIENCE_S = 1.5  # For the brake to show its effect.


class FailSafe:
    """One unbroken run of faults."""

    def __init__(self, began_s: float, last_steering: float) -> None:
        self._began_s = began_s
        self._steered_s = began_s
        self._steering = last_steering
        self._lowest_mph = math.inf
        self._slowed_s = began_s

    def note_steering(self, now_s: float, steering: float) -> None:
        """Someone still steers, which keeps a stopping car on the road."""
        self._steering = steering
        self._steered_s = now_s

    def steering(self, now_s: float) -> float:
        return self._steering * _ramp(HOLD_S + _STRAIGHTEN_S, HOLD_S, now_s - self._steered_s)

    def throttle(self, now_s: float, speed_mph: float | None) -> float:
        if speed_mph is None or now_s - self._began_s < HOLD_S:
            self._slowed_s = now_s
            return 0.0
        # Speed has no sign. A car that braking does not slow may be going backwards already.
        if now_s - self._slowed_s > _PATIENCE_S:
            return 0.0
        if speed_mph < self._lowest_mph:
            self._lowest_mph = speed_mph
            self._slowed_s = now_s
        return 0.0 - _BRAKE * _ramp(_BRAKE_OFF_BELOW_MPH, _BRAKE_FADES_FROM_MPH, speed_mph)


def _ramp(zero_at: float, one_at: float, value: float) -> float:
    return min(max((value - zero_at) / (one_at - zero_at), 0.0), 1.0)
