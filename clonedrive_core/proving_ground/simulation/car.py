"""The simulator's car as measured, with its brake and reverse quirks."""

import cmath
import math
from collections import deque

from clonedrive_core.car import vehicle
from clonedrive_core.car.timeline import Timeline
from clonedrive_core.proving_ground.track.layout import Pose

_PHYSICS_STEP_S = 0.01  # Far shorter than a frame, so that a delay is kept to.


class Car:
    def __init__(
        self, pose: Pose, delay_s: float = 0.0, brake_gain: float = vehicle.BRAKE_GAIN_MPH_PER_S
    ) -> None:
        """Park a car. `brake_gain` is in mph a second, for each unit of negative throttle."""
        self.pose = pose
        self.brake_gain = brake_gain
        self.time_s = 0.0
        self.velocity_mph = 0.0
        """Negative in reverse."""
        self.slope_mph_per_s = 0.0
        """What a hill adds to the acceleration."""
        self.steering = 0.0
        self.throttle = 0.0
        self.brake = 0.0
        self._delay_s = delay_s
        self._is_parked = True
        self._pending: deque[tuple[float, float, float]] = deque()
        self._commanded = Timeline(-math.inf, 0.0)

    @property
    def wheel(self) -> float:
        """What telemetry echoes. The last 0.1 s of the delay comes after the wheel has turned."""
        sent_s = self.time_s - max(self._delay_s - vehicle.CAR_LAG_S, 0.0) + 1e-9
        return self._commanded.mean(sent_s, sent_s)

    @property
    def speed_mph(self) -> float:
        """The speed as telemetry reports it: without a sign."""
        return abs(self.velocity_mph)

    def command(self, steering: float, throttle: float) -> None:
        """Takes effect after the car's delay."""
        self._commanded.add(self.time_s, vehicle.within_full_scale(steering))
        self._pending.append(
            (
                self.time_s + self._delay_s,
                vehicle.within_full_scale(steering),
                vehicle.within_full_scale(throttle),
            )
        )

    def advance(self, seconds: float) -> None:
        steps = math.ceil(seconds / _PHYSICS_STEP_S - 1e-9)
        for _ in range(steps):
            while self._pending and self._pending[0][0] <= self.time_s + 1e-9:
                _, self.steering, self.throttle = self._pending.popleft()
                self._is_parked = False
            self._accelerate(seconds / steps)
            self._move(seconds / steps)
            self.time_s += seconds / steps

    def _accelerate(self, step_s: float) -> None:
        if self._is_parked and self.velocity_mph == 0:  # Until its first command, even on a hill.
            return
        drive = max(self.throttle, 0.0)
        if self.velocity_mph > vehicle.REVERSES_BELOW_MPH:
            self.brake = max(-self.throttle, 0.0)
        elif self.throttle < 0:
            self.brake = 0.0
            drive = self.throttle
        # Otherwise the brake stays as it was last set, and holds against any throttle.
        if self.brake > 0:
            drive = 0.0

        drag = vehicle.SPEED_POLE_PER_S * self.velocity_mph
        free_mph = self.velocity_mph + step_s * (
            vehicle.SPEED_GAIN_MPH_PER_S * drive - drag + self.slope_mph_per_s
        )
        braking = min(self.brake_gain * self.brake, vehicle.HARDEST_BRAKING_MPH_PER_S)
        speed_mph = min(max(abs(free_mph) - braking * step_s, 0.0), vehicle.TOP_SPEED_MPH)
        self.velocity_mph = math.copysign(speed_mph, free_mph)

    def _move(self, step_s: float) -> None:
        """The rear axle runs along an arc, and the pose is that of the car's middle."""
        metres = self.velocity_mph * vehicle.METRES_PER_SECOND_PER_MPH * step_s
        turn_rad = vehicle.curvature_per_m(self.steering) * metres
        mean_heading_rad = self.pose.heading_rad + turn_rad / 2
        swing_m = vehicle.REAR_AXLE_M * turn_rad
        moved = complex(metres, swing_m) * cmath.exp(1j * mean_heading_rad)
        self.pose = Pose(
            self.pose.x_m + moved.real, self.pose.y_m + moved.imag, self.pose.heading_rad + turn_rad
        )
