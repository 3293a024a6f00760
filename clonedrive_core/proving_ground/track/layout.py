"""The centre line of a seeded circuit.

The plane is seen from above with y pointing down, so that a growing heading is a right turn.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from clonedrive_core.plumbing import choices
from clonedrive_core.recording.frames import Floats, Indices

Kind = choices.Track

HALF_WIDTH_M = 4.0
_POINT_SPACING_M = 0.25
_COARSE_STEP = 32


class _Shape(NamedTuple):
    mean_radius_m: float
    lobes: range
    tightest_bend_m: float


_SHAPES: dict[Kind, _Shape] = {
    "gentle": _Shape(mean_radius_m=105, lobes=range(2, 6), tightest_bend_m=30),
    "winding": _Shape(mean_radius_m=70, lobes=range(3, 9), tightest_bend_m=12),
}


@dataclass(frozen=True)
class Pose:
    x_m: float
    y_m: float
    heading_rad: float

    def shifted(self, right_m: float) -> "Pose":
        sin = math.sin(self.heading_rad)
        cos = math.cos(self.heading_rad)
        return Pose(self.x_m - right_m * sin, self.y_m + right_m * cos, self.heading_rad)


class Layout:
    """A flat road of one width. Points are complex numbers, x + iy."""

    def __init__(self, kind: Kind, seed: int, outline: np.ndarray | None = None) -> None:
        self.kind = kind
        self.seed = seed
        if outline is None:
            outline = _outline(_SHAPES[kind], np.random.default_rng(seed))
        closed = np.append(outline, outline[0])
        along_m = np.concatenate([[0], np.cumsum(abs(np.diff(closed)))])
        self.length_m = float(along_m[-1])
        count = round(self.length_m / _POINT_SPACING_M)
        self._spacing_m = self.length_m / count
        self._points = np.interp(np.arange(count) * self._spacing_m, along_m, closed)
        chords = np.roll(self._points, -1) - np.roll(self._points, 1)
        self._tangents = chords / abs(chords)
        self._curvatures = _curvature(self._points)
        self.radius_m = float(abs(self._points).max())

    def pose_at(self, along_m: float) -> Pose:
        index = self._index(along_m)
        point = self._points[index]
        return Pose(point.real, point.imag, float(np.angle(self._tangents[index])))

    def curvature_at(self, along_m: float) -> float:
        return float(self._curvatures[self._index(along_m)])

    def half_width_at(self, along_m: float) -> float:
        return HALF_WIDTH_M

    def grade_at(self, along_m: float) -> float:
        return 0.0

    def place_at(self, along_m: float) -> str:
        """Return the name of a place, if it has one."""
        return ""

    def beside(self, along_m: Floats, right_m: Floats | float = 0.0) -> np.ndarray:
        index = np.rint(along_m / self._spacing_m).astype(int) % len(self._points)
        return np.asarray(self._points[index] + 1j * right_m * self._tangents[index])

    def locate(self, points_m: Floats) -> tuple[Floats, Floats]:
        """Return the distance of points [..., 2] along the centre line, and to the right of it."""
        places = points_m[..., 0] + 1j * points_m[..., 1]
        return self._relative(places, self._nearest(places))

    def locate_near(
        self, places: np.ndarray, along_m: Floats | float, within_m: float
    ) -> tuple[Floats, Floats]:
        """Locate points on the part of the road around `along_m`: another may pass close by."""
        reach = round(within_m / self._spacing_m)
        first = np.rint(np.divide(along_m, self._spacing_m)).astype(int) - reach
        near = (first[..., None] + np.arange(2 * reach + 1)) % len(self._points)
        nearest = abs(self._points[near] - places[..., None]).argmin(axis=-1)
        return self._relative(places, (first + nearest) % len(self._points))

    def _relative(self, places: np.ndarray, index: Indices) -> tuple[Floats, Floats]:
        local = (places - self._points[index]) / self._tangents[index]
        return (index * self._spacing_m + local.real) % self.length_m, local.imag

    def _nearest(self, places: np.ndarray) -> Indices:
        """The centre line's nearest point: among every few first, and then by halves."""
        flat = np.ravel(places)
        marks = self._points[::_COARSE_STEP]
        ours, theirs = (np.column_stack([z.real, z.imag]).astype(np.float32) for z in (flat, marks))
        index = cv2.batchDistance(ours, theirs, cv2.CV_32F, normType=cv2.NORM_L2SQR, K=1)[1][:, 0]
        index = index.astype(np.intp) * _COARSE_STEP
        step = _COARSE_STEP
        while step := step // 2:
            near = (index + np.array([[0], [-step], [step]])) % len(self._points)
            index = near[abs(self._points[near] - flat).argmin(axis=0), np.arange(len(flat))]
        return np.asarray(index.reshape(np.shape(places)))

    def _index(self, along_m: float) -> int:
        return round(along_m / self._spacing_m) % len(self._points)


def _outline(shape: _Shape, random: np.random.Generator) -> np.ndarray:
    """A circle whose radius ripples as much as the tightest bend allows. It cannot cross itself."""
    angles = np.linspace(0, math.tau, 8192, endpoint=False)
    ripple = sum(
        random.uniform(0.3, 1) / lobes * np.cos(lobes * angles + random.uniform(0, math.tau))
        for lobes in shape.lobes
    )
    outline = np.exp(1j * angles) * shape.mean_radius_m
    for depth in np.linspace(1, 0, 200):
        outline = np.exp(depth * ripple + 1j * angles) * shape.mean_radius_m
        if abs(_curvature(outline)).max() <= 1 / shape.tightest_bend_m:
            break
    return np.asarray(outline)


def _curvature(points: np.ndarray) -> Floats:
    ahead = np.roll(points, -4) - points
    behind = points - np.roll(points, 4)
    return np.asarray(2 * np.angle(ahead / behind) / (abs(ahead) + abs(behind)))
