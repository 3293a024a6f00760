"""The gateway's HTTP side: the cars' and the live page's routes, metrics and health."""

import mimetypes
import secrets
from collections.abc import Callable
from dataclasses import asdict

import prometheus_client
from flask import Flask, Response, request

from clonedrive_core.model_file.limits import MAX_MODEL_BYTES
from clonedrive_core.model_file.transfer import STEERING_SERVICE
from clonedrive_core.plumbing.access import Access, NotAllowedError
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.rpc.client import NoAnswerError, as_dict, is_serving
from clonedrive_core.plumbing.shell import as_invoked
from clonedrive_core.recording.writer import FEWEST_TAKEN_OVER_FRAMES
from clonedrive_gateway.driving.back_ends import BackEnds
from clonedrive_gateway.driving.fleet import Fleet
from clonedrive_gateway.driving.recorders.recorder import Recorder
from clonedrive_gateway.page import upload
from clonedrive_gateway.page.back_end_calls import BackEndCalls, posted
from clonedrive_gateway.page.commands import PageCommands
from clonedrive_gateway.page.incident_routes import add_incident_routes
from clonedrive_gateway.page.live_view import Json, cars_view, send_frames, take_steering
from clonedrive_gateway.page.model_routes import add_model_routes
from clonedrive_gateway.transport.car_trust import CarTrust
from clonedrive_gateway.transport.lanes import Lanes
from clonedrive_gateway.transport.socketio_session import SocketIoSession
from clonedrive_gateway.transport.websocket import WebSocket, accepting
from clonedrive_gateway.transport.workers import Worker
from clonedrive_protos import models_pb2, speed_pb2
from clonedrive_protos.models_pb2_grpc import ModelsStub
from clonedrive_protos.speed_pb2_grpc import SpeedControlStub

_MAX_BODY_BYTES = 4096
# Windows' registry may say text/plain, and a browser then refuses the page's files.
_STATIC_TYPES = {".js": "text/javascript", ".css": "text/css", ".html": "text/html"}
_STATUS: dict[type[UserError], int] = {
    NotAllowedError: 401,
    upload.TooLargeError: 413,
    NoAnswerError: 504,
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def create_app(
    fleet: Fleet,
    back_ends: BackEnds,
    worker: Worker,
    access: Access,
    commands: PageCommands,
    trust: CarTrust,
) -> Flask:
    for suffix, kind in _STATIC_TYPES.items():
        mimetypes.add_type(kind, suffix)
    app = Flask(__name__)
    app.config["MAX_CONTENT_LENGTH"] = _MAX_BODY_BYTES
    models = ModelsStub(back_ends.inference)
    speed = SpeedControlStub(back_ends.controller)
    calls = BackEndCalls(worker, access)
    recorder = fleet.shared.recorder
    switches = fleet.shared.switches
    lanes = Lanes(back_ends)
    process_id = secrets.token_hex(8)  # By this the page tells that the gateway has restarted.

    def converse(talk: Callable[[WebSocket], None]) -> str:
        with accepting(request.environ, worker.take_socket(request.environ)) as socket:
            if socket:
                talk(socket)
        return ""

    @app.before_request
    def check_changes() -> None:
        if request.method == "POST":
            access.check(request.headers.get("Authorization"))
            # A form on another site can send neither of these types.
            if request.endpoint == "add_model":
                if request.mimetype != upload.CONTENT_TYPE:
                    raise UserError(f"send the file itself, as {upload.CONTENT_TYPE}")
            elif not request.is_json:
                raise UserError("send JSON, with the header Content-Type: application/json")

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    @app.errorhandler(UserError)
    def explain(error: UserError) -> tuple[Json, int]:
        return {"error": as_invoked(str(error))}, _STATUS.get(type(error), 400)

    @app.get("/socket.io/", websocket=True, strict_slashes=False)
    def car() -> str:
        connection = worker.lend_socket(request.environ)
        with accepting(request.environ, connection) as socket:
            if socket:
                is_trusted = trust.covers(request, own_address=connection.getsockname()[0])
                session = SocketIoSession(socket, fleet, is_trusted)
                lanes.admit(session)
                worker.wait(session.has_ended)
        return ""

    @app.get("/api/frames", websocket=True)
    def frames() -> str:
        return converse(lambda socket: send_frames(socket, fleet, worker))

    @app.get("/api/wheel", websocket=True)
    def wheel() -> str:
        return converse(lambda socket: take_steering(socket, fleet, access))

    @app.get("/")
    def live_page() -> Response:
        return app.send_static_file("index.html")

    @app.get("/healthz")
    def health() -> Json:
        return {"status": "ok"}

    @app.get("/readyz")
    def readiness() -> tuple[Json, int]:
        serving = worker.blocking(
            lambda: {
                "inference": is_serving(back_ends.inference, service=STEERING_SERVICE),
                "controller": is_serving(back_ends.controller),
            }
        )
        return serving, 200 if all(serving.values()) else 503

    @app.get("/metrics")
    def metrics() -> Response:
        content_type = prometheus_client.CONTENT_TYPE_PLAIN_0_0_4
        return Response(prometheus_client.generate_latest(), content_type=content_type)

    @app.get("/api/cars")
    def cars() -> Json:
        return cars_view(fleet, request.args.get("car", type=int))

    @app.get("/api/services")
    def services() -> Json:
        catalogue = calls.look(models.List, models_pb2.ListRequest())
        set_speed = calls.look(speed.GetSetSpeed, speed_pb2.GetSetSpeedRequest())
        is_allowed = access.allows(request.headers.get("Authorization"))
        runs = [
            asdict(run)
            | {
                "folder": str(run.folder),
                "learn": commands.learn(run.folder) if run.can_teach else None,
            }
            for run in recorder.runs.offered()
        ]
        return {
            "process_id": process_id,
            "safety_driver": switches.safety_driver,
            "runs": runs,
            "max_model_bytes": MAX_MODEL_BYTES,
            "commands": {
                "car": commands.car(_own_address()),
                "push": commands.push(),
            },
            "inference": catalogue and as_dict(catalogue),
            "controller": set_speed and as_dict(set_speed),
            "needs_token": access.needs_token,
            "has_token": bool(access.token),
            "token_is_lacking": not is_allowed,
            "recording": _state_of(recorder),
        }

    @app.post("/api/recording")
    def switch_recording() -> Json:
        is_on = _switch_position()
        worker.blocking(recorder.start if is_on else recorder.close)
        switches.note_recording(is_on)
        return _state_of(recorder)

    @app.post("/api/safety-driver")
    def switch_safety_driver() -> Json:
        switches.set_safety_driver(_switch_position())
        return {"on": switches.safety_driver}

    @app.post("/api/speed")
    def change_speed() -> Json:
        speed_mph = posted("speed_mph")
        if type(speed_mph) not in (int, float) or abs(speed_mph) > 1e6:
            raise UserError("speed_mph must be a number")
        return calls.change(
            "the controller", speed.ChangeSetSpeed, speed_pb2.SetSpeed(speed_mph=speed_mph)
        )

    add_model_routes(app, models, calls)
    add_incident_routes(app, fleet.shared.incidents, commands)
    return app


def _own_address() -> str:
    """Return our address as the browser reached it."""
    return request.host if request.host.rpartition(":")[2].isdigit() else f"{request.host}:80"


def _switch_position() -> bool:
    if not isinstance(is_on := posted("on"), bool):
        raise UserError("on must be true or false")
    return is_on


def _state_of(recorder: Recorder) -> Json:
    return {
        "folder": recorder.folder and str(recorder.folder),
        "fewest_to_learn_from": FEWEST_TAKEN_OVER_FRAMES,
        "fault": recorder.fault,
    }
