"""A car on hills, driven by the speed loop in simulated time."""

import numpy as np

from clonedrive_controller.control.cruise import Cruise
from clonedrive_controller.control.tuning import Tuning
from clonedrive_controller.plant import PLANTS
from clonedrive_core.proving_ground.simulation.car import Car
from clonedrive_core.proving_ground.track.layout import Pose


class Journey:
    def __init__(self, hill, delay_s=0.1, step_s=0.05, brake=45, is_measured=True):
        self.car = Car(Pose(0, 0, 0), delay_s, brake)
        self.cruise = Cruise(Tuning(PLANTS["measured"]))
        self._hill = hill
        self._step_s = step_s
        self._lag_s = delay_s + 0.1 if is_measured else None

    def drive(self, set_speed_mph, seconds):
        """The velocity at each frame."""
        car = self.car
        velocities = []
        for _ in range(round(seconds / self._step_s)):
            self._step(
                self.cruise.update(set_speed_mph, car.speed_mph, car.time_s, lag_s=self._lag_s)
            )
            velocities.append(car.velocity_mph)
        return np.array(velocities)

    def drive_by_hand(self, throttle, seconds):
        for _ in range(round(seconds / self._step_s)):
            self._step(throttle)
        self.cruise.reset()

    def _step(self, throttle):
        self.car.command(0, throttle)
        self.car.slope_mph_per_s = self._hill(self.car.pose.x_m)
        self.car.advance(self._step_s)
