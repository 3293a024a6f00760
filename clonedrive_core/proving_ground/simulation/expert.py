"""A driver who knows the layout, and records laps to learn from."""

import cmath
import math
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import Literal

import numpy as np

from clonedrive_core.car import vehicle
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.proving_ground.simulation.car import Car
from clonedrive_core.proving_ground.simulation.circuit import Circuit
from clonedrive_core.proving_ground.track.layout import HALF_WIDTH_M, Kind
from clonedrive_core.recording.camera import SIDE_CAMERA_OFFSET_M
from clonedrive_core.recording.frames import Image, encode_jpeg
from clonedrive_core.recording.logs.sources import LOG_NAME
from clonedrive_core.recording.writer import RecordingWriter

Line = Literal["centre", "left-edge", "right-edge"]

_FRAME_PERIOD_S = 0.1  # As the simulator records.
_SETTLING_DISTANCE_M = 5.0  # How soon the expert is back on its line.
_WEAVE_LENGTH_M = 45.0
# Aiming nearer cuts corners less, but weaves when the lag is long.
_AIM_M = 9.0
_AIM_GAIN = 1.15  # A little more than the arc needs, against the lag.
# The middle and the half-width of the weave, in metres right of the centre line.
_WEAVES: dict[Line, tuple[float, float]] = {
    "centre": (0.0, 0.1),
    "left-edge": (-1.7, 0.9),
    "right-edge": (1.7, 0.9),
}


def expert_command(
    circuit: Circuit, speed_mph: float, line: Line = "centre"
) -> tuple[float, float]:
    """Steering that follows the bend and closes on the line without overshoot; and throttle."""
    middle_m, swing_m = _WEAVES[line]
    wider_m = circuit.layout.half_width_at(circuit.along_m) - HALF_WIDTH_M
    middle_m += math.copysign(wider_m, middle_m) if middle_m else 0.0
    target_m = middle_m + swing_m * math.sin(math.tau * circuit.travelled_m / _WEAVE_LENGTH_M)
    lag_m = vehicle.CAR_LAG_S * circuit.car.speed_mph * vehicle.METRES_PER_SECOND_PER_MPH
    # A car that follows a bend points out of it, as its middle is ahead of the axle it pivots on.
    askew_rad = circuit.heading_error_rad + vehicle.REAR_AXLE_M * circuit.curvature_ahead(-1.0)
    curvature = (
        circuit.curvature_ahead(lag_m - 0.5)
        - (circuit.offset_m - target_m) / _SETTLING_DISTANCE_M**2
        - 2 * askew_rad / _SETTLING_DISTANCE_M
    )
    steering = vehicle.within_full_scale(vehicle.steering_for(curvature))
    return steering, holding(circuit.car, speed_mph)


def holding(car: Car, speed_mph: float) -> float:
    """The throttle that keeps a speed, from a driver who knows the car and sees the slope."""
    push = vehicle.SPEED_POLE_PER_S * speed_mph - car.slope_mph_per_s
    push += 0.2 * vehicle.SPEED_GAIN_MPH_PER_S * (speed_mph - car.velocity_mph)
    has_a_brake = car.velocity_mph > vehicle.REVERSES_BELOW_MPH
    if car.brake and not has_a_brake:
        return -0.001  # Frees the brake.
    if push < 0 and has_a_brake:
        return vehicle.within_full_scale(push / car.brake_gain)
    return vehicle.within_full_scale(push / vehicle.SPEED_GAIN_MPH_PER_S)


def expert_steering(circuit: Circuit, line_m: float = 0.0) -> float:
    """The label for this view: the arc to a point ahead, `line_m` right of the centre line.

    Unlike the expert's, it rests only on road that the camera shows, and it needs no speed.
    """
    pose = circuit.car.pose
    direction = circuit.direction
    aim = circuit.layout.beside(np.array(circuit.along_m + direction * _AIM_M), direction * line_m)
    seen = (complex(aim) - complex(pose.x_m, pose.y_m)) * cmath.exp(-1j * pose.heading_rad)
    seen += vehicle.REAR_AXLE_M  # The arc starts at the axle.
    return vehicle.within_full_scale(
        vehicle.steering_for(_AIM_GAIN * 2 * seen.imag / abs(seen) ** 2)
    )


def expert_frames(track: Kind, speed_mph: float, step_s: float, every: int = 1) -> Iterator[Image]:
    """Yield frames without end, for whatever needs some and has no recording."""
    circuit = Circuit(track)
    while True:
        yield circuit.view()
        for _ in range(every):
            circuit.car.command(*expert_command(circuit, speed_mph))
            circuit.advance(step_s)


def record_laps(
    circuit: Circuit, folder: Path, laps: int, speed_mph: float, line: Line = "centre"
) -> int:
    """Drive and record from all three cameras. Returns the number of rows."""
    if (folder / LOG_NAME).exists():
        raise UserError(f"{folder} already holds a recording; choose another folder")
    writer = RecordingWriter(folder)
    started = datetime.now()
    rows = 0
    while len(circuit.laps) < laps:
        steering, throttle = expert_command(circuit, speed_mph, line)
        cameras_m = (0.0, -SIDE_CAMERA_OFFSET_M, SIDE_CAMERA_OFFSET_M)
        jpegs = [encode_jpeg(circuit.view(right_m)) for right_m in cameras_m]
        moment = started + timedelta(seconds=rows * _FRAME_PERIOD_S)
        writer.append(moment, jpegs, steering, throttle, circuit.car.speed_mph)
        circuit.car.command(steering, throttle)
        circuit.advance(_FRAME_PERIOD_S)
        rows += 1
    return rows
