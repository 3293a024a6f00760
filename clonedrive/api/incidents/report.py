"""A report's section on what a model did in a run or an incident."""

import math

import numpy as np
from matplotlib.axes import Axes

from clonedrive.api.incidents.facts import drive_in_words
from clonedrive_core.car.vehicle import FULL_LOCK_DEG
from clonedrive_core.plumbing.figures import BLUE, GREEN, GREY, ORANGE, RED, as_png, panels
from clonedrive_core.proving_ground.report.page import Section
from clonedrive_core.recording.incidents.folder import Incident
from clonedrive_core.recording.overlay import annotate_driven
from clonedrive_core.recording.recording import Recording

_SECONDS_FROM_THE_EVENT = (-3, -2, -1.5, -1, -0.5, 0, 0.5, 1)
_EVENTS_PICTURED = 3


def drive_sections(recording: Recording, incident: Incident | None) -> list[Section]:
    if not recording.facts:
        return []
    rows = [row for row, frame in recording.facts.items() if frame.events]
    if incident:
        rows = [event.row for event in incident.events if event.row in recording.facts]
    sections = [
        Section(
            "The drive", facts=drive_in_words(recording, incident), chart=_chart(recording, rows)
        )
    ]
    for row in rows[:_EVENTS_PICTURED]:
        title = f"{' and '.join(recording.facts[row].events)} at {recording.time_s[row]:.1f} s"
        sections.append(
            Section(title.replace("_", "-").capitalize(), pictures=_pictures_around(recording, row))
        )
    return sections


def _pictures_around(recording: Recording, event_row: int) -> list[tuple[str, np.ndarray]]:
    pictures = []
    since_s = recording.time_s - recording.time_s[event_row]
    for row in dict.fromkeys(
        int(abs(since_s - wanted_s).argmin()) for wanted_s in _SECONDS_FROM_THE_EVENT
    ):
        if (frame := recording.frame(row)) is not None and row in recording.facts:
            pictures.append(
                (f"{since_s[row]:+.1f} s", annotate_driven(frame, recording.facts[row]))
            )
    return pictures


def _chart(recording: Recording, event_rows: list[int]) -> bytes:
    figure, (steering, room, lag) = panels(3, 1, 11, 6)
    facts = recording.facts.values()
    time_s = recording.time_s[list(recording.facts)]

    def plot(
        panel: Axes, values: list[float | None], colour: str, label: str, scale: float = 1
    ) -> None:
        known = [math.nan if value is None else scale * value for value in values]
        panel.plot(
            time_s, known, color=colour, label=label, linewidth=4 if colour == ORANGE else 1.5
        )

    needed = [frame.position and frame.position.steering_to_centre() for frame in facts]
    plot(steering, needed, GREY, "the road needed", FULL_LOCK_DEG)
    plot(
        steering,
        [frame.model_steering for frame in facts],
        ORANGE,
        "the model wanted",
        FULL_LOCK_DEG,
    )
    plot(steering, [frame.steering for frame in facts], GREEN, "sent", FULL_LOCK_DEG)
    plot(room, [frame.room_m for frame in facts], BLUE, "from a wheel to the edge")
    plot(lag, [frame.lag_s for frame in facts], BLUE, "lag")
    plot(lag, [frame.latency_s for frame in facts], GREY, "latency")
    steering.set(ylabel="steering, degrees right")
    room.set(ylabel="room, m")
    room.axhline(0, color=GREY, linewidth=0.8)
    lag.set(xlabel="s", ylabel="s", ylim=(0, None))
    for panel in (steering, room, lag):
        panel.set_xlim(time_s[0], max(time_s[-1], time_s[0] + 1))
        panel.legend(loc="lower left", ncols=3)
        for row in event_rows:
            panel.axvline(recording.time_s[row], color=RED, linestyle=":")
    return as_png(figure)
