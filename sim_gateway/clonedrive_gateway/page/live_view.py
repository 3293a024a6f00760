"""The live page's two WebSockets: one pulls a car's frames, and one carries a person's steering.

The page asks for each frame once it has drawn the last, so that none can grow stale in a queue.
"""

import base64
import json
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import msgspec

from clonedrive_core.plumbing.access import Access
from clonedrive_core.plumbing.errors import UserError
from clonedrive_gateway.driving.drive import Drive
from clonedrive_gateway.driving.fleet import Fleet
from clonedrive_gateway.driving.logbook import Logbook
from clonedrive_gateway.driving.moment import Moment
from clonedrive_gateway.driving.trace import CHART_S
from clonedrive_gateway.driving.wheel import Wheel
from clonedrive_gateway.road.road_watch import RoadWatch
from clonedrive_gateway.transport.websocket import WebSocket
from clonedrive_gateway.transport.workers import Worker

Json = dict[str, Any]
_LONGEST_WAIT_S = 0.25  # For a frame. Then the page hears that nothing is new.
_IDLE_S = 60.0  # The page connects again when it needs to.
_MAX_REQUEST_CHARACTERS = 4096


def cars_view(fleet: Fleet, wanted: object) -> Json:
    drives = _heard(fleet)
    shown = _shown(drives, wanted)
    return {
        "cars": [drive.number for drive in drives],
        "car": shown and _view_of(shown),
        "unknown_events": [name for drive in fleet.drives() for name in drive.trace.unknown_events],
    }


def send_frames(socket: WebSocket, fleet: Fleet, worker: Worker) -> None:
    """Answer each `{"car": N}` as /api/cars does, as soon as that car has a new frame."""
    drive = None
    frames = 0
    charted_s = 0.0
    for request in _requests(socket):
        shown = _shown(_heard(fleet), request.get("car"))
        if shown is not drive:
            drive = shown
            charted_s = 0.0
        elif drive:
            worker.blocking(partial(drive.trace.await_frame_after, frames, _LONGEST_WAIT_S))
        else:
            worker.blocking(partial(time.sleep, _LONGEST_WAIT_S))
        frames = drive.trace.frames if drive else 0
        now_s = time.perf_counter()
        since_s = max(charted_s, now_s - CHART_S)
        points = [p for p in drive.trace.points.copy() if p.time_s > since_s] if drive else []
        charted_s = points[-1].time_s if points else charted_s
        charts = {"now_s": now_s, "points": [point._asdict() for point in points]}
        socket.send(json.dumps(cars_view(fleet, drive and drive.number) | charts))


def take_steering(socket: WebSocket, fleet: Fleet, access: Access) -> None:
    """Hold the wheel for each `{"car": N, "steering": S, "token": T}`. A null S lets go."""
    held: Wheel | None = None
    try:
        for request in _requests(socket):
            try:
                wheel = _hold(request, socket, fleet, access)
                error = ""
            except UserError as refusal:
                wheel = None
                error = str(refusal)
            if held and held is not wheel:
                held.let_go(socket)
            held = wheel
            socket.send(json.dumps({"held": held is not None, "error": error}))
    finally:
        if held:
            held.let_go(socket)


def _hold(request: Json, person: object, fleet: Fleet, access: Access) -> Wheel | None:
    if (steering := request.get("steering")) is None:
        return None
    access.check(f"Bearer {request.get('token')}")
    if type(steering) not in (int, float) or not abs(steering) <= 1:
        raise UserError("steering must be a number from -1 to 1")
    drive = next((drive for drive in fleet.drives() if drive.number == request.get("car")), None)
    if drive is None or request.get("id", drive.id) != drive.id:  # Numbers get reused.
        raise UserError("that car is not connected")
    if not drive.wheel.hold(person, float(steering), time.perf_counter()):
        raise UserError("someone else has this car's wheel")
    return drive.wheel


def _requests(socket: WebSocket) -> Iterator[Json]:
    while (text := socket.receive(_IDLE_S)) is not None:
        try:
            request = json.loads(text[:_MAX_REQUEST_CHARACTERS])
        except (ValueError, RecursionError):
            request = None
        yield request if isinstance(request, dict) else {}


def _heard(fleet: Fleet) -> list[Drive]:
    """Return the cars that have spoken. A load test's are shown only when there are no others."""
    heard = [drive for drive in fleet.drives() if drive.trace.heard_s]
    return [drive for drive in heard if not drive.trace.is_test] or heard


def _shown(drives: list[Drive], wanted: object) -> Drive | None:
    return next(
        (drive for drive in drives if drive.number == wanted), drives[0] if drives else None
    )


def _view_of(drive: Drive) -> Json:
    trace = drive.trace
    now = trace.latest
    latency_ms, worst_latency_ms = trace.latencies_ms() if now else (None, None)
    authority = now.command.authority if now else None
    return {
        "number": drive.number,
        "id": drive.id,
        "model": now.model if now else "",
        "manual": trace.is_manual,
        "by_person": authority == "person",
        "by_safety_driver": authority == "safety_driver",
        "on_trial": drive.last_answer.is_on_trial,
        "trusted": drive.is_trusted,
        "stuck": trace.is_stuck,
        "road": _road_view(drive.road),
        "events": _events_view(drive.logbook),
        "fault": trace.fault,
        "slowed": now.slowed if now else "",
        "silent_s": time.perf_counter() - trace.heard_s,
        "jpeg": base64.b64encode(trace.jpeg).decode(),
        "now": now and _readings_of(now),
        "model_steering": now and now.model_steering,
        "shadow_steering": now and now.shadow_steering,
        "whereabouts": trace.map_state,
        "latency_ms": latency_ms,
        "worst_latency_ms": worst_latency_ms,
        "lag_s": drive.lag.estimator.lag_s,
        "lag_is_compensated": drive.lag.is_compensated,
    }


def _events_view(logbook: Logbook) -> list[Json]:
    events = logbook.events.copy()
    numbered = enumerate(events, logbook.event_count - len(events) + 1)
    return [msgspec.structs.asdict(event) | {"number": number} for number, event in numbered]


def _readings_of(moment: Moment) -> Json:
    return {
        "speed_mph": moment.speed_mph,
        "target_mph": moment.target_mph,
        "steering": moment.command.steering,
        "throttle": moment.command.throttle,
        "latency_s": moment.latency_s,
    }


def _road_view(road: RoadWatch) -> Json:
    position = road.filter.position
    return {
        "status": road.status,
        "position": position and position._asdict() | {"room_m": position.room_m},
        "off_road": road.is_off_road,
        "weaving": road.is_weaving,
    }
