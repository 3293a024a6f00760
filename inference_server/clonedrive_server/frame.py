"""One frame in the server: what was asked, and then its answer. No protocol shows in it."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.recording.frames import Image
from clonedrive_core.recording.road_position import RoadPosition
from clonedrive_server.models.manager import Role
from clonedrive_server.store.state import Driving

RoadOutcome = Literal["off", "known", "unknown", "failed"]


class Reading(NamedTuple):
    """What the road monitor made of a frame."""

    outcome: RoadOutcome
    position: RoadPosition | None = None
    is_delayed: bool = False
    """It is of the car's previous frame."""


@dataclass(eq=False, slots=True)
class Frame:
    image: bytes | Image
    """A JPEG, or its pixels."""
    car: str = ""
    model: str = ""
    """A stored model that is to answer in place of the active one."""
    read_road: Literal["no", "now", "soon"] = "no"
    is_test: bool = False
    """It steers no real car."""
    is_evidence: bool = False
    """It comes from a trusted caller, and is no test. Only such a frame counts against a model."""
    report: tuple[str, Driving] | None = None
    """A model's hash, and how it has driven this car since the last report."""

    # The answer.
    steering: float = 0.0
    error: UserError | None = None
    role: Role | None = None
    """The model that answered, or was meant to."""
    pixels: Image | None = None
    road: Reading | None = None
    shadow_steering: float | None = None
    is_helped: bool = False
    travels_alone: bool = False
    queue_s: float = 0.0
    decode_s: float = 0.0
    network_s: float = 0.0
