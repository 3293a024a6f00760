"""Constants of the simulator's car, read from its source or fitted to public recordings."""

import math

FULL_LOCK_DEG = 25
FULL_LOCK_RAD = math.radians(FULL_LOCK_DEG)
WHEELBASE_M = 2.87
# The car turns this much of what its geometry alone would give, by steering against known bends.
GRIP = 1.03
REAR_AXLE_M = 1.6  # Behind the car's middle. The car pivots there.
CAMERA_AHEAD_M = 1.0  # Of the car's middle.
AXLE_TO_CAMERA_M = REAR_AXLE_M + CAMERA_AHEAD_M
HALF_CAR_WIDTH_M = 0.9
CAR_LAG_S = 0.1  # The car turns this long after its wheel does.
USUAL_LAG_S = 0.16  # From a frame to the car's turning, on a PC that draws 30 frames a second.
METRES_PER_SECOND_PER_MPH = 0.44704
GRAVITY_MPH_PER_S = 9.81 / METRES_PER_SECOND_PER_MPH

STANDING_BELOW_MPH = 0.5  # Logs rarely show exactly 0.
MAX_JPEG_BYTES = 1 << 20  # Fifty times what its camera sends.
TOP_SPEED_MPH = 30.19
FASTEST_POSSIBLE_MPH = 45.0  # With room for a fall. A higher reading is wrong.
SPEED_GAIN_MPH_PER_S = 12.1  # Acceleration from rest at full throttle.
SPEED_POLE_PER_S = 0.11
# Deceleration grows with negative throttle until the tyres give. How fast is known only roughly:
# public logs show at least the first figure, and the simulator's source gives the second.
BRAKE_GAIN_MPH_PER_S = 45.0
STRONGEST_BRAKE_GAIN_MPH_PER_S = 470.0
HARDEST_BRAKING_MPH_PER_S = 16.0
STEEPEST_SLOPE_MPH_PER_S = 6.0  # What the jungle's hills add or take: a grade of about 28 %.
REVERSES_BELOW_MPH = 5.0  # At or under this speed, a negative throttle drives backwards.


def within_full_scale(command: float) -> float:
    """Steering and throttle both run from -1 to 1."""
    return min(max(command, -1.0), 1.0)


def curvature_per_m(steering: float) -> float:
    """Return the curvature of the rear axle's path."""
    return GRIP * math.tan(FULL_LOCK_RAD * steering) / WHEELBASE_M


def steering_for(curvature: float) -> float:
    return math.atan(curvature * WHEELBASE_M / GRIP) / FULL_LOCK_RAD
