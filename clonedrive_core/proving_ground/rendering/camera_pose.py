"""The camera of a car on a course: where it is, and which way each of its pixels looks.

A place on the map is a complex number. A direction has three parts, which are those of a level
car: right, up and ahead. Nearness is 1 / depth, as that runs straight across a plane in an image.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from clonedrive_core.car.vehicle import CAMERA_AHEAD_M
from clonedrive_core.proving_ground.track.course import Course
from clonedrive_core.proving_ground.track.layout import Pose
from clonedrive_core.recording.camera import CAMERA_HEIGHT_M, CENTRE_COLUMN, FOCAL_PX, HORIZON_ROW
from clonedrive_core.recording.frames import HEIGHT_PX, WIDTH_PX, Floats

NARROW_PX = WIDTH_PX // 2
"""The width of a narrow image, each of whose pixels lies between two of the frame's."""

_TILT_RAD = math.atan((HEIGHT_PX / 2 - HORIZON_ROW) / FOCAL_PX)  # The camera looks down.
_TILTED = np.array(
    [
        [1, 0, 0],
        [0, math.cos(_TILT_RAD), -math.sin(_TILT_RAD)],
        [0, math.sin(_TILT_RAD), math.cos(_TILT_RAD)],
    ]
)
# From a pixel's column, row and 1, to its direction from the car.
_PIXEL_TO_RAY = _TILTED @ [[1, 0, -CENTRE_COLUMN], [0, -1, (HEIGHT_PX - 1) / 2], [0, 0, FOCAL_PX]]
_NARROW_TO_PIXEL = np.array([[2, 0, 0.5], [0, 1, 0], [0, 0, 1]])
_NARROW_COLUMNS = np.arange(NARROW_PX, dtype=np.float32)
_ROWS = np.arange(HEIGHT_PX, dtype=np.float32)[:, None]


class CameraPose(NamedTuple):
    place: complex
    height_m: float
    facing: complex
    """The car's heading, of length 1."""
    road_up: Floats
    """The direction that stands square on the road."""
    to_ray: Floats
    """From a pixel's column, row and 1, to its direction, with the road's pitch and roll."""
    narrow_to_ray: Floats


def camera_pose_of(course: Course, car: Pose, camera_right_m: float, along_m: float) -> CameraPose:
    grade = course.grade_at(along_m)
    # A car that is askew on a slope has part of it as pitch, and the rest as roll.
    askew_rad = course.pose_at(along_m).heading_rad - car.heading_rad
    axes = _axes(pitch=grade * math.cos(askew_rad), roll=grade * math.sin(askew_rad))
    right_m, up_m, ahead_m = (axes @ (camera_right_m, CAMERA_HEIGHT_M, CAMERA_AHEAD_M)).tolist()
    facing = complex(math.cos(car.heading_rad), math.sin(car.heading_rad))
    to_ray = axes @ _PIXEL_TO_RAY
    return CameraPose(
        place=complex(car.x_m, car.y_m) + facing * complex(ahead_m, right_m),
        height_m=float(course.heights_m(along_m)) + up_m,
        facing=facing,
        road_up=axes[:, 1],
        to_ray=to_ray,
        narrow_to_ray=to_ray @ _NARROW_TO_PIXEL,
    )


def for_each_pixel(terms: np.ndarray) -> np.ndarray:
    """One row of `narrow_to_ray`, worked out over the whole narrow image."""
    by_column, by_row, constant = terms.tolist()
    return np.asarray(by_column * _NARROW_COLUMNS + (by_row * _ROWS + constant))


def widened(narrow: np.ndarray, interpolation: int = cv2.INTER_LINEAR) -> np.ndarray:
    return cv2.resize(narrow, (WIDTH_PX, len(narrow)), interpolation=interpolation)


def _axes(pitch: float, roll: float) -> Floats:
    """The car's right, up and ahead as columns, in those of a level car. Both are slopes."""
    right = (1 + pitch**2, roll, -roll * pitch)  # The cross product of the other two.
    up = (-roll, 1, -pitch)
    ahead = (0, pitch, 1)
    lengths = [math.hypot(*axis) for axis in (right, up, ahead)]
    return np.asarray(np.array([right, up, ahead]).T / lengths)
