"""What the simulator sends, and what it can read. Its numbers are text, in the PC's locale."""

import binascii
from dataclasses import dataclass

from clonedrive_core.plumbing.errors import FrameFault
from clonedrive_core.recording.logs.numbers import parse_number
from clonedrive_core.recording.vehicle import FULL_LOCK_DEG, MAX_JPEG_BYTES

_MAX_SPEED_MPH = 1000
_MAX_MAP_STATE_CHARACTERS = 8192
_OPTIONAL_NUMBERS = ("steering_angle", "throttle", "time")
_LARGEST_NUMBER = 1e10  # Room for a clock in seconds since 1970.
# The research builds read these from each reply, and send no more frames if one is missing.
# A confidence of 1 is their green light. At `max_laps` they go back to their menu.
RESEARCH_FIELDS = {"confidence": "1", "loss": "0", "max_laps": "1000000", "uncertainty": "0"}


@dataclass(frozen=True)
class Telemetry:
    speed_mph: float
    jpeg: bytes
    time_s: float | None
    """The simulator sends none. The built-in track does, as it can outrun the clock."""
    wheel: float | None = None
    """The steering in force as the frame was taken, as a share of full lock."""
    map_state: str = ""
    """From the built-in car, for the live page's map. It is passed on unread."""
    is_test: bool = False
    """From a load test, whose frames never count as driving."""


def is_manual(payload: object) -> bool:
    return payload is None or payload == {}


def is_of_research_build(payload: object) -> bool:
    """Tell a research build's telemetry, which has the cross-track error."""
    return isinstance(payload, dict) and "cte" in payload


def parse_telemetry(payload: object) -> Telemetry:
    if not isinstance(payload, dict):
        raise FrameFault("bad_telemetry", "the event is malformed, or too large")
    speed_mph = speed_in(payload)
    if speed_mph is None:
        raise FrameFault("bad_telemetry", f"speed {payload.get('speed')!r:.40} is not a speed")
    numbers = {key: _finite(key, payload[key]) for key in _OPTIONAL_NUMBERS if key in payload}
    wheel = numbers["steering_angle"] / FULL_LOCK_DEG if "steering_angle" in numbers else None
    given = payload.get("whereabouts")
    map_state = given if isinstance(given, str) and len(given) <= _MAX_MAP_STATE_CHARACTERS else ""
    jpeg = _jpeg(payload.get("image"))
    return Telemetry(speed_mph, jpeg, numbers.get("time"), wheel, map_state, "is_test" in payload)


def speed_in(payload: object) -> float | None:
    """The speed, even from an event that is otherwise broken: stopping safely needs it."""
    speed_mph = _number(payload.get("speed")) if isinstance(payload, dict) else None
    return abs(speed_mph) if speed_mph is not None and abs(speed_mph) <= _MAX_SPEED_MPH else None


def steer_payload(steering: float, throttle: float) -> dict[str, str]:
    """Return a reply. With no decimal mark, a number reads the same in every locale."""
    return {
        "steering_angle": f"{round(steering * 10_000)}E-4",
        "throttle": f"{round(throttle * 10_000)}E-4",
    }


def _number(value: object) -> float | None:
    return parse_number(str(value)) if isinstance(value, str | int | float) else None


def _finite(key: str, value: object) -> float:
    number = _number(value)
    if number is None or not abs(number) <= _LARGEST_NUMBER:
        raise FrameFault("bad_telemetry", f"{key} {value!r:.40} is not a finite number")
    return number


def _jpeg(image: object) -> bytes:
    if not isinstance(image, str) or not image:
        raise FrameFault("bad_image", "the event has no image")
    if len(image) * 3 // 4 > MAX_JPEG_BYTES:
        raise FrameFault("bad_image", "the image is larger than 1 MB")
    try:
        return binascii.a2b_base64(image)
    except ValueError as error:
        raise FrameFault("bad_image", "the image is not base64") from error
