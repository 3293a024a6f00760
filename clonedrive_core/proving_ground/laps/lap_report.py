"""A lap in images: its map, what the model saw before each departure, and the film."""

from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np

from clonedrive_core.proving_ground.laps.lap import LapResult
from clonedrive_core.proving_ground.report.page import Command, Section
from clonedrive_core.proving_ground.simulation.circuit import Place
from clonedrive_core.proving_ground.simulation.episode import LapStep
from clonedrive_core.recording.frames import Image, decode_frame
from clonedrive_core.recording.overlay import annotate

DEPARTURES_SHOWN = 12
_SECONDS_BEFORE = (3.0, 2.0, 1.0, 0.0)
_TEXT = (
    "The built-in track is drawn in code, and is not the Unity simulator. Under each frame,"
    " steering runs from -1, full left, to +1, full right; the expert is a scripted driver."
)
AsGiven = Callable[[Image], Image]
"""From a camera frame to the network's input."""


def lap_sections(
    lap: LapResult, as_given: AsGiven | None = None, most_departures: int = DEPARTURES_SHOWN
) -> list[Section]:
    text = [lap.in_words, *_causes(lap)]
    text.append(f"The car turned {lap.scenario.delay_s:g} s after each frame (--delay).")
    if lap.scenario.smoothing:
        text.append("The steering was smoothed as its script does it.")
    if not lap.scenario.lag_compensation:
        text.append("Lag compensation was off.")
    text += [f"Driven again {retest}." for retest in lap.retests]
    if len(lap.departures) > most_departures:
        text.append(
            f"The map has all {len(lap.departures)} departures, but only the first"
            f" {most_departures} are pictured below."
        )
    text.append(_TEXT)
    if as_given:
        text.append("Below each camera frame is the network's input.")
    sections = [Section(f"{lap.model} on {lap.scenario}", text, chart=lap.draw_map())]
    for place in lap.departures[:most_departures] or [lap.closest]:
        title = f"Closest to the edge {place}, on the {place.side}"
        if lap.departures:
            title = f"Left the road {place}, to the {place.side}"
        sections.append(Section(title, pictures=_pictures_before(lap, place, as_given)))
    return sections


def _causes(lap: LapResult) -> list[str]:
    lines: list[str] = []
    for cause in lap.causes:
        lines.append(f"Why ({cause.kind}): {cause.evidence} {cause.cure}")
        if cause.command:
            lines.append(Command(cause.command))
    return lines or lap.causes_in_words


def write_film(lap: LapResult, path: Path) -> None:
    from clonedrive_core.recording.video import write_pictures

    def picture(seen: LapStep) -> Image:
        return annotate(decode_frame(seen.jpeg), seen.steering, seen.speed_mph)

    write_pictures(((step.place.seconds, picture(step)) for step in lap.steps), path, lap.model)


def steps_before(lap: LapResult, place: Place) -> list[LapStep]:
    """Return the steps that led to a place, since the car was last put back on the road."""
    earlier_s = [
        departure.seconds for departure in lap.departures if departure.seconds < place.seconds
    ]
    put_back_s = max(earlier_s, default=0.0)
    since = [step for step in lap.steps if put_back_s <= step.place.seconds < place.seconds]
    since = since or [lap.seen_at(place.seconds)]
    squeeze = min((place.seconds - put_back_s) / max(_SECONDS_BEFORE), 1.0)
    moments_s = (place.seconds - squeeze * seconds for seconds in _SECONDS_BEFORE)
    return [
        min(since, key=lambda lap_step: abs(lap_step.place.seconds - at_s)) for at_s in moments_s
    ]


def _pictures_before(
    lap: LapResult, place: Place, as_given: AsGiven | None
) -> list[tuple[str, Image]]:
    pictures = []
    for seen in steps_before(lap, place):
        seconds = f"{place.seconds - seen.place.seconds:.1f}".removesuffix(".0")
        caption = (
            f"{seconds} s before: steered {seen.steering:+z.2f},"
            f" the expert {seen.expert_steering:+z.2f}"
        )
        frame = decode_frame(seen.jpeg)
        if as_given:
            frame = _one_above_the_other(frame, as_given(frame))
        pictures.append((caption, frame))
    return pictures


def _one_above_the_other(frame: Image, given: Image) -> Image:
    width_px = frame.shape[1]
    height_px = min(max(round(len(given) * width_px / given.shape[1]), 1), len(frame))
    stretched = cv2.resize(given, (width_px, height_px), interpolation=cv2.INTER_NEAREST)
    gap = np.full((4, width_px, 3), 255, np.uint8)
    return np.vstack([frame, gap, stretched])
