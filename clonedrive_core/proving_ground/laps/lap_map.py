"""A course from above: a lap of it, or where a recording went."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from clonedrive_core.plumbing.figures import BLUE, GREEN, GREY, ORANGE, RED, as_png, panels
from clonedrive_core.proving_ground.localisation.coverage import Coverage
from clonedrive_core.proving_ground.localisation.placement import Spot, course_of
from clonedrive_core.proving_ground.simulation.circuit import Place
from clonedrive_core.proving_ground.track.layout import Layout

_ARROW_M = 30.0
_LABELS_APART = 0.11  # As a share of the map's width. A nearer mark goes without its label.
# The room that a label takes, to the right of its mark and above it, in the same shares.
_LABEL_WIDTH = 0.17
_LABEL_HEIGHT = 0.06
_WAYS_APART_M = 7.0  # Each direction is drawn beside the road, so that both show.


class _Mark(NamedTuple):
    point: complex
    label: str
    colour: str


def draw_map(title: str, layout: Layout, places: list[Place], departures: list[Place]) -> bytes:
    """Beside the map is how near the edge the car came."""
    figure, (plan, strip) = panels(1, 2, 11, 5)
    path = [complex(place.x_m, place.y_m) for place in places]
    ahead = next((at for at, place in enumerate(places) if place.metres > _ARROW_M), -1)
    _draw_road(plan, layout, path[0], path[ahead])
    plan.plot(np.real(path), np.imag(path), color=BLUE, linewidth=1)
    marked = departures or [min(places, key=lambda place: place.room_m)]
    colour = RED if departures else ORANGE
    marks = [_Mark(complex(p.x_m, p.y_m), f"{p.metres:.0f} m", colour) for p in marked]
    _draw_marks(plan, marks, path[0])
    plan.set(title="Departures" if departures else "Closest to the edge")

    strip.plot([p.metres for p in places], [p.room_m for p in places], color=BLUE, linewidth=1)
    strip.plot([p.metres for p in marked], [max(p.room_m, 0) for p in marked], "o", color=colour)
    strip.axhline(0, color=RED)
    strip.set(xlabel="metres from the start", title="Metres between a wheel and the edge")
    figure.suptitle(title)
    return as_png(figure)


def draw_coverage(coverage: Coverage) -> bytes:
    assert coverage.track
    course = course_of(coverage.track)

    def is_here(spot: Spot) -> bool:
        return spot.way.track == coverage.track

    figure, (plan,) = panels(1, 1, 8, 6.5)
    start, ahead = course.beside(np.array([0.0, _ARROW_M])).tolist()
    _draw_road(plan, course, start, ahead)
    spots = [spot for spot in coverage.placement.spots if spot and is_here(spot)]
    for direction, name, colour in ((1, "forwards", BLUE), (-1, "backwards", GREEN)):
        along_m = np.unique([spot.along_m for spot in spots if spot.way.direction == direction])
        points = course.beside(along_m, direction * _WAYS_APART_M)
        plan.plot(points.real, points.imag, ".", color=colour, markersize=3, label=name)
    marks = [
        _Mark(complex(course.beside(np.array(event.spot.along_m))), event.what, colour)
        for events, colour in ((coverage.bad_driving, RED), (coverage.takeovers, ORANGE))
        for event in events
        if event.spot and is_here(event.spot)
    ]
    _draw_marks(plan, marks, start)
    figure.legend(loc="outside lower center", ncols=2, markerscale=4, frameon=False)
    return as_png(figure)


def _draw_road(plan: Any, layout: Layout, start: complex, ahead: complex) -> None:
    along_m = np.arange(0, layout.length_m + 1, 1.0)
    half_widths_m = np.array([layout.half_width_at(at) for at in along_m])
    right_edge = layout.beside(along_m, half_widths_m)
    left_edge = layout.beside(along_m, -half_widths_m)
    outline = np.append(right_edge, left_edge[::-1])
    plan.fill(outline.real, outline.imag, color=GREY, alpha=0.45, linewidth=0)
    origin = start.real, start.imag
    _label(plan, "start", start, "black")
    plan.annotate("", (ahead.real, ahead.imag), origin, arrowprops={"arrowstyle": "-|>"})
    plan.set(aspect="equal")
    plan.invert_yaxis()
    plan.axis("off")


def _draw_marks(plan: Any, marks: Sequence[_Mark], start: complex) -> None:
    map_m = max(np.ptp(plan.get_xlim()), np.ptp(plan.get_ylim()))

    def would_hide(point: complex, other: complex) -> bool:
        offset = (other - point) / map_m
        is_beside = 0 < offset.real < _LABEL_WIDTH
        return bool(is_beside and 0 < -offset.imag < _LABEL_HEIGHT)  # The map's y runs down.

    labelled = [start]
    for point, label, colour in marks:
        plan.plot(point.real, point.imag, "o", color=colour)
        is_apart = all(abs(point - other) > _LABELS_APART * map_m for other in labelled)
        if is_apart and not any(would_hide(point, other.point) for other in marks):
            labelled.append(point)
            _label(plan, label, point, colour)


def _label(plan: Any, words: str, point: complex, colour: str) -> None:
    """Write a label on a white patch, as the road may run under it."""
    patch = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0, "alpha": 0.85}
    spot = point.real, point.imag
    plan.annotate(words, spot, (7, 5), textcoords="offset points", color=colour, bbox=patch)
