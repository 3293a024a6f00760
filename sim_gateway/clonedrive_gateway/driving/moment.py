"""One frame's whole story, as a value. The log, the recorders, the metrics and the page read it."""

from dataclasses import dataclass

from clonedrive_core.plumbing.errors import FrameFault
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
