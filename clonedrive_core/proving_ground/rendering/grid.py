"""The cells of a terrain's maps, and which of them lie on or beside the road."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from clonedrive_core.proving_ground.rendering.palette import noise
from clonedrive_core.proving_ground.track.course import Course
from clonedrive_core.recording.frames import Floats

CELL_M = 0.5  # The road's own markings come from finer tiles.
COARSE = 4  # Cells to a step of the grid on which the land is shaped.
_MARGIN_M = 100  # Of land around the course.
_ROADSIDE_M = 12.0  # From the centre line. No verge or kerb reaches further.
_ROUGH_PLACE_M = 2.0  # How far along the road a cell's nearest mark may be from its true place.


class Roadside(NamedTuple):
    """The cells that the road may cover, and each one's place on it."""

    where: tuple[np.ndarray, ...]
    along_m: Floats
    right_m: Floats
    past_edge_m: Floats
    """Negative on the road."""

    def only(self, is_kept: np.ndarray) -> "Roadside":
        where = tuple(places[is_kept] for places in self.where)
        return Roadside(
            where, self.along_m[is_kept], self.right_m[is_kept], self.past_edge_m[is_kept]
        )


class Grid:
    """A map's columns run along x, and its rows along y."""

    def __init__(self, course: Course, random: np.random.Generator) -> None:
        self.course = course
        self.random = random
        self.is_lake = course.kind == "lake"
        self.stations_m = np.arange(0, course.length_m, CELL_M / 2)
        """Along the road, so close together that no cell of it is missed."""
        line = course.beside(self.stations_m)
        margin = _MARGIN_M * (1 + 1j)
        self.corner = complex(line.real.min(), line.imag.min()) - margin
        far = (complex(line.real.max(), line.imag.max()) + margin - self.corner) / CELL_M
        self.shape = tuple(COARSE * math.ceil(side / COARSE) for side in (far.imag, far.real))

    def cell_of(self, points: np.ndarray, size: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Rows and columns, on a grid whose step is `size` cells."""
        cells = (points - self.corner) / CELL_M / size
        rows, columns = (side // size - 1 for side in self.shape)
        return np.clip(cells.imag, 0, rows).astype(int), np.clip(cells.real, 0, columns).astype(int)

    def place_of(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return np.asarray(self.corner + CELL_M * (columns + 1j * rows))

    def noise(self, grain_m: float) -> np.ndarray:
        return noise(self.random, self.shape, grain_m / CELL_M)

    def find_road(
        self, stations_m: Floats, reach_m: float = _ROADSIDE_M
    ) -> tuple[np.ndarray, Roadside]:
        """Return each cell's rough distance from that stretch, and the near ones' place."""
        course = self.course
        marks = np.full(self.shape, -1, np.float32)
        marks[self.cell_of(course.beside(stations_m))] = stations_m
        # A cell's label counts, from 1, which of the marked cells is nearest to it.
        away, labels = cv2.distanceTransformWithLabels(
            (marks < 0).astype(np.uint8), cv2.DIST_L2, 5, labelType=cv2.DIST_LABEL_PIXEL
        )
        where = np.nonzero(away < reach_m / CELL_M)
        rough_m = marks[marks >= 0][labels[where].astype(int) - 1].astype(float)
        along_m, right_m = course.locate_near(self.place_of(*where), rough_m, _ROUGH_PLACE_M)
        past_edge_m = abs(right_m) - course.half_widths_m(along_m)
        return away * CELL_M, Roadside(where, along_m, right_m, past_edge_m)

    def has_kerb(self, road: Roadside) -> np.ndarray:
        has_kerb = np.full(len(road.along_m), self.is_lake)
        for place in self.course.places:
            if place.name in ("bridge", "dirt edge"):
                has_kerb &= ~place.holds(road.along_m, road.right_m)
        return has_kerb
