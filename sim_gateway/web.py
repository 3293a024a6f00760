"""The gateway's HTTP side: the cars' and the live page's routes, metrics and health."""

import mimetypes
import secrets
from collections.abc import Callable
from typing import Any, TypeVar

import grpc
import prometheus_client
from flask import Flask, Response, request

from plumbing.access import Access, NotAllowedError
from plumbing.errors import UserError
from plumbing.rpc.client import as_dict, as_user_errors, bearer, is_serving
from protos import models_pb2, speed_pb2
from protos.limits import MAX_MODEL_BYTES
from protos.models_pb2_grpc import ModelsStub
from protos.speed_pb2_grpc import SpeedControlStub
from recording.writer import FEWEST_TAKEN_OVER_FRAMES
from sim_gateway.driving.back_ends import BackEnds
from sim_gateway.driving.fleet import Fleet
from sim_gateway.driving.recorder import Recorder
from sim_gateway.page import upload
from sim_gateway.page.commands import PageCommands
from sim_gateway.page.live_view import Json, cars_view, send_frames, take_steering
from sim_gateway.transport.websocket import WebSocket, accepting
from sim_gateway.transport.workers import Worker

T = TypeVar("T")

_LOOK_TIMEOUT_S = 1.0  # The page asks again, and must not wait on a frozen service.
_CHANGE_TIMEOUT_S = 60.0  # A large model is loaded and tried before it is taken.
_MAX_BODY_BYTES = 4096
# Windows' registry may say text/plain, and a browser then refuses the page's files.
_STATIC_TYPES = {".js": "text/javascript", ".css": "text/css", ".html": "text/html"}
_STATUS: dict[type[UserError], int] = {NotAllowedError: 401, upload.TooLargeError: 413}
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
    commands: PageCommands | None = None,
) -> Flask:
    for suffix, kind in _STATIC_TYPES.items():
        mimetypes.add_type(kind, suffix)
    app = Flask(__name__)
    app.config["MAX_CONTENT_LENGTH"] = _MAX_BODY_BYTES
    models = ModelsStub(back_ends.inference)
    speed = SpeedControlStub(back_ends.controller)
    recorder = fleet.shared.recorder
    shown_commands = commands or PageCommands()
    life = secrets.token_hex(8)  # By this the page tells that the gateway has restarted.

    def look(method: Callable[..., T], message: object) -> T | None:
        def call() -> T | None:
            try:
                return method(message, timeout=_LOOK_TIMEOUT_S)
            except grpc.RpcError:
                return None

        return worker.blocking(call)

    def change(service: str, method: Callable[..., Any], message: object) -> Json:
        with as_user_errors(service):
            token = bearer(access.token)
            reply = worker.blocking(
                lambda: method(message, timeout=_CHANGE_TIMEOUT_S, metadata=token)
            )
        return as_dict(reply)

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
        return {"error": str(error)}, _STATUS.get(type(error), 400)

    @app.get("/socket.io/", websocket=True, strict_slashes=False)
    def car() -> str:
        from sim_gateway.transport.socketio_session import (
            SocketIoSession,  # A fifth of the start-up.
        )

        return converse(lambda socket: SocketIoSession(socket, fleet, worker).run())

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
        channels = {"inference": back_ends.inference, "controller": back_ends.controller}
        serving = worker.blocking(lambda: {name: is_serving(c) for name, c in channels.items()})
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
        catalogue = look(models.List, models_pb2.ListRequest())
        set_speed = look(speed.GetSetSpeed, speed_pb2.GetSetSpeedRequest())
        # The token goes only to a page that has sent it. Any other gets a word to replace.
        token = access.token if _is_allowed(access) else "TOKEN"
        run = recorder.latest_folder
        can_learn = recorder.frames_by_person >= FEWEST_TAKEN_OVER_FRAMES
        return {
            "life": life,
            "max_model_bytes": MAX_MODEL_BYTES,
            "commands": {
                "car": shown_commands.car(_own_address()),
                "push": shown_commands.push(token),
                "learn": shown_commands.learn(run, token) if run and can_learn else None,
            },
            "inference": catalogue and as_dict(catalogue),
            "controller": set_speed and as_dict(set_speed),
            "needs_token": access.needs_token,
            "token_is_lacking": not _is_allowed(access),
            "recording": _state_of(recorder),
            "takeovers": {
                model: {
                    "takeovers": stats.takeovers,
                    "km": stats.metres / 1000,
                    "departures": stats.departures,
                }
                for model, stats in fleet.shared.takeovers.by_model().items()
            },
        }

    @app.post("/api/recording")
    def switch_recording() -> Json:
        if not isinstance(wanted := _field("on"), bool):
            raise UserError("on must be true or false")
        worker.blocking(recorder.start if wanted else recorder.close)
        return _state_of(recorder)

    @app.post("/api/speed")
    def change_speed() -> Json:
        speed_mph = _field("speed_mph")
        if type(speed_mph) not in (int, float) or abs(speed_mph) > 1e6:
            raise UserError("speed_mph must be a number")
        return change(
            "the controller", speed.ChangeSetSpeed, speed_pb2.SetSpeed(speed_mph=speed_mph)
        )

    @app.post("/api/models")
    def add_model() -> Json:
        sent = upload.Upload(request)
        stored = look(models.List, models_pb2.ListRequest()) or models_pb2.Catalogue()
        return change("the inference server", models.Push, sent.chunks(stored))

    @app.post("/api/models/activate")
    def activate() -> Json:
        name = _field("name")
        if not isinstance(name, str) or not name.isprintable():
            raise UserError("name must be a model's name")
        return change("the inference server", models.Activate, models_pb2.ModelName(name=name))

    @app.post("/api/models/rollback")
    def rollback() -> Json:
        return change("the inference server", models.Rollback, models_pb2.RollbackRequest())

    return app


def _own_address() -> str:
    """As the browser reached us."""
    return request.host if request.host.rpartition(":")[2].isdigit() else f"{request.host}:80"


def _is_allowed(access: Access) -> bool:
    try:
        access.check(request.headers.get("Authorization"))
    except NotAllowedError:
        return False
    return True


def _field(key: str) -> Any:
    body = request.get_json(silent=True)
    return body.get(key) if isinstance(body, dict) else None


def _state_of(recorder: Recorder) -> Json:
    return {
        "folder": recorder.folder and str(recorder.folder),
        "frames": recorder.frames,
        "frames_by_person": recorder.frames_by_person,
        "fewest_to_learn_from": FEWEST_TAKEN_OVER_FRAMES,
        "fault": recorder.fault,
    }
