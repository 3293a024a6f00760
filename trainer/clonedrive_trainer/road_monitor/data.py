"""What the road monitor learns from: rendered frames with exact poses, and real camera triples."""

import cmath
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clonedrive_core.proving_ground.localisation.placement import Spot, course_of, place
from clonedrive_core.proving_ground.simulation.circuit import Circuit
from clonedrive_core.proving_ground.simulation.synthetic_data import random_places
from clonedrive_core.proving_ground.track.course import FIRST_ALTERED_SEED
from clonedrive_core.proving_ground.track.layout import Kind, Layout
from clonedrive_core.recording.camera import Window
from clonedrive_core.recording.frames import Floats, Image, decode_frame, encode_jpeg
from clonedrive_core.recording.recording import CENTER, LEFT, RIGHT, Recording
from clonedrive_core.recording.road_position import LOOK_AHEAD_M, RoadPosition

WINDOW = Window(top=38, bottom=134, height=48, width=80)  # From above a crest to the bonnet.
CAMERAS = (LEFT, CENTER, RIGHT)
# Tracks, their layouts, and the frames of each. Layout 0, which grades laps, stays unseen.
_SCENES: tuple[tuple[Kind, range, int], ...] = (
    ("jungle", range(1, 25), 1200),
    ("jungle", range(FIRST_ALTERED_SEED, FIRST_ALTERED_SEED + 30), 1000),
    ("lake", range(1, 25), 1000),
    ("lake", range(FIRST_ALTERED_SEED, FIRST_ALTERED_SEED + 20), 900),
    ("gentle", range(1, 7), 700),
    ("winding", range(1, 7), 700),
)
_USUAL_OFFSET_M = 1.5
_FURTHEST_PAST_EDGE_M = 0.8  # Of the car's middle. Beyond it, the jungle's camera is in a cliff.
_HEADING_SPREADS_RAD = (0.06, 0.15, 0.3)  # As in good driving, worse, and nearly lost.


class Rendered(NamedTuple):
    images: Image
    labels: Floats
    """A `RoadPosition` for each."""


class Real(NamedTuple):
    images: Image
    """For each row, the views of `CAMERAS`. A missing side view repeats the centre one."""
    has_sides: NDArray[np.bool_]
    labels: Floats
    """Each row's half width and curvature, from its place on the course. NaN where unknown."""


def rendered_frames(scenes: Sequence[tuple[Kind, range, int]] = _SCENES) -> Rendered:
    parts = [
        _render(track, layout, count) for track, layouts, count in scenes for layout in layouts
    ]
    return Rendered(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def real_rows(recordings: Sequence[Recording]) -> Real:
    images = []
    has_sides = []
    labels = []
    for recording in recordings:
        spots = place(recording).spots
        for row in np.flatnonzero(recording.usable).tolist():
            left, centre, right = (recording.frame(row, camera) for camera in CAMERAS)
            if centre is None:
                continue
            views = [centre] * 3 if left is None or right is None else [left, centre, right]
            images.append([WINDOW.cut(view) for view in views])
            has_sides.append(views[0] is not centre)
            labels.append(_road_at(spots[row]))
    return Real(np.array(images), np.array(has_sides), np.array(labels))


def true_position(circuit: Circuit) -> RoadPosition:
    return RoadPosition(
        offset_m=circuit.offset_m,
        heading_rad=circuit.heading_error_rad,
        half_width_m=circuit.layout.half_width_at(circuit.along_m),
        curvature_per_m=_curvature_ahead(circuit.layout, circuit.along_m, circuit.direction),
    )


def _render(track: Kind, layout: int, count: int) -> Rendered:
    random = np.random.default_rng([layout, count])
    cameras = []
    labels = []
    for circuit, along_m in random_places(track, layout, count, random):
        widest_m = circuit.layout.half_width_at(along_m) + _FURTHEST_PAST_EDGE_M
        right_m = random.uniform(-widest_m, widest_m)
        if random.random() < 0.3:
            right_m = np.clip(random.normal(0, _USUAL_OFFSET_M), -widest_m, widest_m)
        circuit.put(along_m, right_m, random.normal(0, random.choice(_HEADING_SPREADS_RAD)))
        cameras.append(circuit.camera())
        labels.append(true_position(circuit))

    def as_sent(camera: Callable[[], Image]) -> Image:
        return WINDOW.cut(decode_frame(encode_jpeg(camera())))

    with ThreadPoolExecutor(2) as pool:
        return Rendered(np.stack(list(pool.map(as_sent, cameras))), np.array(labels))


def _road_at(spot: Spot | None) -> tuple[float, float]:
    if spot is None:
        return np.nan, np.nan
    course = course_of(spot.way.track)
    curvature = _curvature_ahead(course, spot.along_m, spot.way.direction)
    return course.half_width_at(spot.along_m), curvature


def _curvature_ahead(layout: Layout, along_m: float, direction: int) -> float:
    here, ahead = layout.beside(np.array([along_m, along_m + direction * LOOK_AHEAD_M])).tolist()
    chord: complex = (
        (ahead - here) * direction * cmath.exp(-1j * layout.pose_at(along_m).heading_rad)
    )
    return 2 * chord.imag / abs(chord) ** 2
