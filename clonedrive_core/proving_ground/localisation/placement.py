"""Where on the lake or the jungle each row of a recording is, from its steering and speed alone.

Steering and speed give the path's curvature against distance. That is aligned with each course's,
both ways round, by dynamic time warping. The alignment may also be "nowhere", and may jump, as
after a U-turn or a reset. A jump is dear, so a stretch is placed only if it fits for long enough.

A mirrored lap is much like a lap the other way round. So the courses' mirror images take part in
the alignment too, and what fits one of those best is not placed.
"""

import functools
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np

from clonedrive_core.car import vehicle
from clonedrive_core.proving_ground.simulation.circuit import in_words, name_of_place
from clonedrive_core.proving_ground.track.course import COURSES, Course
from clonedrive_core.proving_ground.track.layout import Kind
from clonedrive_core.recording.frames import Floats, Indices
from clonedrive_core.recording.recording import Recording

_STEP_M = 3.0  # Fine enough for the jungle's 10 m bends.
_SMOOTHING_M = 7.0  # Over this, a keyboard's taps even out into the bend that they steer.
_LONGEST_PIECE_STEPS = 3000  # Longer drives are aligned in pieces, to bound the memory.
_FASTEST_MPH = 60.0  # A log may hold any number.

# Costs are negative log likelihoods, for one step.
_WOBBLE_PER_M = 0.003  # How far a driver's curvature strays from the road's, on a straight.
_WOBBLE_SHARE = 0.15  # What a bend adds to that, as a share of its curvature.
_SLIP_COST = 5.0  # Of gaining or losing a step, as on the inside or the outside of a bend.
_JUMP_COST = 45.0  # Of turning up elsewhere, as after a restart or a U-turn.

# Warping finds some likeness in any road. These limits tell a likeness from the road itself.
_MOST_SLIP_SHARE = 0.15
_MOST_UNEXPLAINED_SHARE = 0.4  # Of the variance of the path's curvature.
_TELLING_M: dict[Kind, float] = {
    "lake": 550.0,  # Its long, even bends could be anywhere.
    "jungle": 300.0,
}
_LEAST_PLACED_SHARE = 0.4  # Of the whole distance.


class Way(NamedTuple):
    """A course, driven one way round."""

    track: Kind
    direction: int
    """1 is the way that the simulator starts the car, and -1 the other."""


class Spot(NamedTuple):
    way: Way
    metres: float
    """From the start, the way that it drives."""

    @property
    def along_m(self) -> float:
        return self.way.direction * self.metres % course_of(self.way.track).length_m

    @property
    def name(self) -> str:
        return name_of_place(course_of(self.way.track), self.along_m, self.way.direction)

    def __str__(self) -> str:
        words = in_words(self.name, self.metres)
        return words if self.way.direction > 0 else f"{words}, going backwards"


@dataclass(frozen=True)
class Placement:
    spots: list[Spot | None]
    """For each row. None where it fits no course."""
    placed_m: Counter[Way]

    @property
    def tracks(self) -> list[Kind]:
        """The one that is driven the furthest first. Empty if it cannot be told."""
        driven_m: Counter[Kind] = Counter()
        for way, metres in self.placed_m.items():
            driven_m[way.track] += metres
        return [track for track, _ in driven_m.most_common()]

    @property
    def track(self) -> Kind | None:
        return next(iter(self.tracks), None)

    def laps(self, direction: int) -> float:
        """Count the laps of `track` in one direction."""
        if self.track is None:
            return 0.0
        return self.placed_m[Way(self.track, direction)] / course_of(self.track).length_m


@functools.cache
def course_of(track: Kind) -> Course:
    return Course(track, seed=0)


class _Fit(NamedTuple):
    """Steps of a path that follow one way with no jump."""

    way: Way
    length_m: float
    spots: dict[int, Spot]
    """By row."""
    is_telling: bool
    """Whether it alone shows which track this is."""


def place(recording: Recording) -> Placement:
    stretches = recording.stretches if recording.has_speed else []
    fits = [fit for stretch in stretches for fit in _fits_in(recording, stretch)]
    tracks = {fit.way.track for fit in fits if fit.is_telling}
    fits = [fit for fit in fits if fit.way.track in tracks]
    driven_m = sum(float(_steps_m(recording, stretch).sum()) for stretch in stretches)
    if sum(fit.length_m for fit in fits) < _LEAST_PLACED_SHARE * driven_m:
        fits = []

    spots: list[Spot | None] = [None] * len(recording)
    placed_m: Counter[Way] = Counter()
    for fit in fits:
        placed_m[fit.way] += round(fit.length_m)
        for row, spot in fit.spots.items():
            spots[row] = spot
    return Placement(spots, placed_m)


def _fits_in(recording: Recording, stretch: range) -> Iterator[_Fit]:
    atlas = _atlas()
    row_m, curvatures = _path_of(recording, stretch)
    if not len(curvatures):
        return
    pieces = np.array_split(curvatures, 1 + len(curvatures) // _LONGEST_PIECE_STEPS)
    states = np.concatenate([_align(piece, atlas) for piece in pieces])
    step_of_row = np.minimum(row_m // _STEP_M, len(states) - 1).astype(int)

    one_back = np.append(atlas.previous, atlas.nowhere)
    before = np.append(states[0], states[:-1])
    runs_on = one_back[states] == before
    slips = ~runs_on & ((states == before) | (one_back[one_back[states]] == before))
    jumps = np.flatnonzero(~runs_on & ~slips).tolist()
    for first, stop in pairwise([0, *jumps, len(states)]):
        if states[first] >= len(atlas.spots) or slips[first:stop].mean() > _MOST_SLIP_SHARE:
            continue
        way = atlas.spots[states[first]].way
        length_m = _STEP_M * (stop - first)
        driven = curvatures[first:stop]
        misses = driven - atlas.curvatures[states[first:stop]]
        is_close = bool(misses.var() < _MOST_UNEXPLAINED_SHARE * driven.var())
        rows = range(*np.searchsorted(step_of_row, (first, stop)))
        spots = {stretch[row]: atlas.spots[states[step_of_row[row]]] for row in rows}
        yield _Fit(way, length_m, spots, is_close and length_m >= _TELLING_M[way.track])


class _Atlas(NamedTuple):
    """Every step of every way, and then of its mirror image. A state is an index into these."""

    spots: list[Spot]
    """Of the real ways alone."""
    curvatures: Floats
    previous: Indices
    """The state one step before each."""

    @property
    def nowhere(self) -> int:
        return len(self.curvatures)


@functools.cache
def _atlas() -> _Atlas:
    spots: list[Spot] = []
    curvatures = []
    previous = []
    for way in (Way(track, direction) for track in COURSES for direction in (1, -1)):
        course = course_of(way.track)
        count = round(course.length_m / _STEP_M)
        metres = np.linspace(0, course.length_m, count, endpoint=False)
        headings = [course.pose_at(way.direction * at).heading_rad for at in (*metres, 0.0)]
        bends = np.diff(np.unwrap(headings)) / _STEP_M
        curvatures.append(np.split(_smoothed(np.tile(bends, 3)), 3)[1])  # So that it joins up.
        previous.append(len(spots) + np.roll(np.arange(count), 1))
        spots += [Spot(way, at + _STEP_M / 2) for at in metres.tolist()]
    curvatures += [-real for real in curvatures]
    previous += [len(spots) + real for real in previous]
    return _Atlas(spots, np.concatenate(curvatures), np.concatenate(previous))


def _steps_m(recording: Recording, stretch: range) -> Floats:
    rows = slice(stretch.start, stretch.stop)
    speeds_mph = recording.speed_mph[rows].clip(0, _FASTEST_MPH)
    return np.asarray(speeds_mph * vehicle.METRES_PER_SECOND_PER_MPH * recording.step_s[rows])


def _path_of(recording: Recording, stretch: range) -> tuple[Floats, Floats]:
    """How far along the stretch each row is, and the path's curvature at each step of it."""
    steps_m = _steps_m(recording, stretch)
    steering = recording.steering[stretch.start : stretch.stop].clip(-1, 1)
    bends = np.array([vehicle.curvature_per_m(value) for value in steering])
    row_m = np.cumsum(steps_m) - steps_m
    turned_rad = np.cumsum(bends * steps_m) - bends * steps_m
    marks_m = np.arange(0, row_m[-1], _STEP_M)
    if len(marks_m) < 2:
        return row_m, np.empty(0)
    return row_m, _smoothed(np.diff(np.interp(marks_m, row_m, turned_rad)) / _STEP_M)


def _smoothed(curvatures: Floats) -> Floats:
    return np.ravel(cv2.GaussianBlur(curvatures[None], (0, 0), _SMOOTHING_M / _STEP_M, sigmaY=0.1))


def _cost(misses: Floats, spreads: Floats | float) -> Floats:
    """Student's t with three degrees of freedom, whose long tails forgive a swerve."""
    return np.asarray(np.log(spreads) + 2 * np.log1p((misses / spreads) ** 2 / 3))


def _align(curvatures: Floats, atlas: _Atlas) -> Indices:
    """The cheapest state for each step, by Viterbi's algorithm."""
    spreads = _WOBBLE_PER_M + _WOBBLE_SHARE * abs(atlas.curvatures)
    nowhere_costs = _costs_of_nowhere(curvatures)
    here = np.arange(atlas.nowhere + 1)
    one_back = np.append(atlas.previous, atlas.nowhere)
    totals = np.where(here == atlas.nowhere, 0.0, _JUMP_COST)
    came_from = np.empty((len(curvatures), len(here)), np.int16)
    for step, curvature in enumerate(curvatures.tolist()):
        best = totals[one_back]
        came_from[step] = one_back
        for origins, cost in (
            (here, _SLIP_COST),
            (one_back[one_back], _SLIP_COST),
            (totals.argmin(), _JUMP_COST),
        ):
            offer = totals[origins] + cost
            np.copyto(came_from[step], origins, where=offer < best, casting="unsafe")
            np.minimum(best, offer, out=best)
        totals = best + np.append(_cost(curvature - atlas.curvatures, spreads), nowhere_costs[step])

    states = np.empty(len(curvatures), np.intp)
    state = int(totals.argmin())
    for step in reversed(range(len(curvatures))):
        states[step] = state
        state = came_from[step, state]
    return states


def _costs_of_nowhere(curvatures: Floats) -> Floats:
    """Return the cost of matching no course.

    On an unknown road, all that can be said is how much this drive turns as a whole.
    """
    misses = curvatures - np.median(curvatures)
    spread = max(1.3 * float(np.median(abs(misses))), _WOBBLE_PER_M)
    return _cost(misses, spread)
