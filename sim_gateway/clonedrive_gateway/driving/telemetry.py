"""What the simulator sends, and what it can read. Its numbers are text, in the PC's locale."""

import time
from dataclasses import dataclass

import pybase64

from clonedrive_core.car.vehicle import FULL_LOCK_DEG, MAX_JPEG_BYTES
from clonedrive_core.plumbing.errors import FrameFault
from clonedrive_core.recording.logs.numbers import parse_number
from clonedrive_gateway import metrics

_MAX_SPEED_MPH = 1000
_MAX_MAP_STATE_CHARACTERS = 8192
_OPTIONAL_NUMBERS = ("steering_angle", "throttle", "time")
_LARGEST_NUMBER = 1e10  # Room for a clock in seconds since 1970.
# The research builds read these from each reply, and send no more frames if one is missing.
# A confidence of 1 is their green light. At `max_laps` they go back to their menu.
_RESEARCH_FIELDS = {"confidence": "1", "loss": "0", "max_laps": "1000000", "uncertainty": "0"}


@dataclass(slots=True)
class Telemetry:
    heard_s: float
    """On `time.perf_counter`."""
    fault: FrameFault | None = None
    """Why it cannot be driven. The other fields are then as far as it could be read."""
    speed_mph: float | None = None
    jpeg: bytes = b""
    time_s: float | None = None
    """The simulator sends none. The built-in track does, as it can outrun the clock."""
    wheel: float | None = None
    """The steering in force as the frame was taken, as a share of full lock."""
    map_state: str = ""
    """From the built-in car, for the live page's map. It is passed on unread."""
    is_test: bool = False
    """From a load test, whose frames never count as driving."""
    is_of_research_build: bool = False


def is_manual(payload: object) -> bool:
    return payload is None or payload == {}


def parse_telemetry(payload: object) -> Telemetry:
    event = Telemetry(time.perf_counter())
    try:
        _read_into(event, payload)
    except FrameFault as fault:
        event.fault = fault
    metrics.PARSE_SECONDS.observe(time.perf_counter() - event.heard_s)
    return event


def steer_payload(steering: float, throttle: float, is_for_research: bool) -> dict[str, str]:
    """Return a reply. With no decimal mark, a number reads the same in every locale."""
    payload = {
        "steering_angle": f"{round(steering * 10_000)}E-4",
        "throttle": f"{round(throttle * 10_000)}E-4",
    }
    return payload | _RESEARCH_FIELDS if is_for_research else payload


def _read_into(event: Telemetry, payload: object) -> None:
    """The speed comes first, as stopping safely needs it even from an event that is broken."""
    if not isinstance(payload, dict):
        raise FrameFault("bad_telemetry", "the event is malformed, or too large")
    event.is_test = "is_test" in payload
    event.is_of_research_build = "cte" in payload  # The cross-track error.
    speed_mph = _number(payload.get("speed"))
    if speed_mph is None or not abs(speed_mph) <= _MAX_SPEED_MPH:
        raise FrameFault("bad_telemetry", f"speed {payload.get('speed')!r:.40} is not a speed")
    event.speed_mph = abs(speed_mph)
    numbers = {key: _finite(key, payload[key]) for key in _OPTIONAL_NUMBERS if key in payload}
    event.jpeg = _jpeg(payload.get("image"))
    event.time_s = numbers.get("time")
    if "steering_angle" in numbers:
        event.wheel = numbers["steering_angle"] / FULL_LOCK_DEG
    given = payload.get("whereabouts")
    if isinstance(given, str) and len(given) <= _MAX_MAP_STATE_CHARACTERS:
        event.map_state = given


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
        return pybase64.b64decode(image)
    except ValueError as error:
        raise FrameFault("bad_image", "the image is not base64") from error
