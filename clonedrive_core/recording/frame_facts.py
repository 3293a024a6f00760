"""What the gateway knew of each frame. Runs and incidents keep it in the same form."""

from contextlib import suppress
from typing import Annotated, Literal

import msgspec

from clonedrive_core.plumbing.files import decode_text
from clonedrive_core.recording.road_position import RoadPosition

FACTS_NAME = "frames.jsonl"
"""It lies beside the log, which other tools expect to have seven columns."""
_FARTHEST = 1e3  # In any of a position's units. A file may hold any number.

Authority = Literal["person", "safety_driver", "model", "fail_safe"]
EventKind = Literal["departure", "intervention", "stuck", "fail_safe"]
"""The gravest first."""
_Share = Annotated[float, msgspec.Meta(ge=-1, le=1)]


class FrameFacts(msgspec.Struct, frozen=True, omit_defaults=True, kw_only=True):
    image: str = ""
    time_s: float
    """Since 1970, at the car's own pace."""
    model: str = ""
    sha256: str = ""
    model_steering: _Share | None = None
    """What it wanted, whoever steered."""
    authority: Authority
    steering: _Share
    throttle: _Share
    speed_mph: float
    target_mph: float = 0.0
    lag_s: Annotated[float, msgspec.Meta(ge=0, le=10)] | None = None
    latency_s: float = 0.0
    position: RoadPosition | None = None
    faults: tuple[str, ...] = ()
    events: tuple[EventKind, ...] = ()

    def __post_init__(self) -> None:
        if self.position and max(map(abs, self.position)) > _FARTHEST:
            raise ValueError("no position on a road")

    @property
    def room_m(self) -> float | None:
        return self.position and self.position.room_m


_DECODER = msgspec.json.Decoder(FrameFacts)


def parse_facts(content: bytes) -> list[FrameFacts]:
    facts = []
    for line in decode_text(content).splitlines():
        with suppress(msgspec.DecodeError, RecursionError):  # A power cut may leave half a line.
            facts.append(_DECODER.decode(line))
    return facts
