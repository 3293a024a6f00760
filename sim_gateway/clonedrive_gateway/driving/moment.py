"""One frame's whole story, as a value. The log, the recorders, the metrics and the page read it."""

from collections.abc import Sequence
from dataclasses import dataclass

from clonedrive_core.plumbing.errors import FrameFault
from clonedrive_core.recording.frame_facts import FrameFacts
from clonedrive_core.recording.incidents.folder import Event
from clonedrive_core.recording.road_position import RoadPosition
from clonedrive_gateway.driving.authority import Command


@dataclass(slots=True, kw_only=True)
class Moment:
    heard_s: float = 0.0
    """On `time.perf_counter`."""
    now_s: float
    """On the car's own clock."""
    timestamp_s: float = 0.0
    """The same, since 1970."""
    metres: float
    """Since the last frame."""
    speed_mph: float
    command: Command
    jpeg: bytes = b""
    """Empty if the event had no good image."""
    target_mph: float = 0.0
    model: str
    """The last that answered."""
    sha256: str
    model_steering: float | None = None
    """What it wanted for this frame."""
    shadow_steering: float | None = None
    is_on_trial: bool = False
    position: RoadPosition | None = None
    has_left_the_road: bool = False
    is_stuck: bool = False
    faults: tuple[FrameFault, ...] = ()
    slowed: str = ""
    """Why the car is held below the set speed, if it is."""
    lag_s: float | None = None
    latency_s: float = 0.0
    events: Sequence[Event] = ()
    """The logbook adds them."""

    def facts(self) -> FrameFacts:
        return FrameFacts(
            time_s=self.timestamp_s,
            model=self.model,
            sha256=self.sha256,
            model_steering=self.model_steering,
            authority=self.command.authority,
            steering=self.command.steering,
            throttle=self.command.throttle,
            speed_mph=self.speed_mph,
            target_mph=self.target_mph,
            lag_s=self.lag_s,
            latency_s=self.latency_s,
            position=self.position,
            faults=tuple(fault.cause for fault in self.faults),
            events=tuple(event.kind for event in self.events),
        )
