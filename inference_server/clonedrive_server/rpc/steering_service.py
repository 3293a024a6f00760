"""The Steering service of steering.proto."""

import secrets
from collections.abc import Iterator, Sequence
from typing import Literal

import grpc

from clonedrive_core.car.vehicle import FASTEST_POSSIBLE_MPH
from clonedrive_core.plumbing.access import Access
from clonedrive_core.plumbing.rpc.host import authorization
from clonedrive_protos import steering_pb2
from clonedrive_protos.steering_pb2 import (
    DrivingReport,
    RoadReading,
    SteerBatch,
    SteerReplies,
    SteerReply,
    SteerRequest,
)
from clonedrive_protos.steering_pb2_grpc import SteeringServicer
from clonedrive_server.engine import Engine, Stream, cause_of
from clonedrive_server.frame import Frame
from clonedrive_server.rpc.statuses import deadline_of, status_of_frame
from clonedrive_server.store.state import Driving

_MOST_FRAMES = 256
_LONGEST_CAR_NAME = 64
_LONGEST_REPORT_M = 1000.0
_MOST_IN_A_REPORT = 10_000  # Of frames, or of any event.
_READ_ROAD: dict[int, Literal["now", "soon"]] = {
    steering_pb2.READ_ROAD_NOW: "now",
    steering_pb2.READ_ROAD_AFTER_REPLY: "soon",
}
_ROAD_STATUSES = {
    "off": RoadReading.STATUS_OFF,
    "known": RoadReading.STATUS_KNOWN,
    "unknown": RoadReading.STATUS_UNKNOWN,
    "failed": RoadReading.STATUS_FAILED,
}
_REFUSALS = {
    "bad_image": steering_pb2.REFUSAL_BAD_IMAGE,
    "overloaded": steering_pb2.REFUSAL_OVERLOADED,
    "late": steering_pb2.REFUSAL_LATE,
    "model_failed": steering_pb2.REFUSAL_MODEL_FAILED,
}

_Context = grpc.ServicerContext


class SteeringService(SteeringServicer):
    def __init__(self, engine: Engine, access: Access) -> None:
        self._engine = engine
        self._access = access
        self._id = secrets.token_hex(8)

    def Steer(self, request: SteerRequest, context: _Context) -> SteerReply:
        reply = SteerReply()
        (frame,) = self._answered([request], context, Stream(), self._trusts(context))
        if frame.error:
            context.abort(status_of_frame(frame.error), str(frame.error))
        _fill(reply, frame, request.is_test)
        return reply

    def SteerStream(
        self, requests: Iterator[SteerRequest], context: _Context
    ) -> Iterator[SteerReply]:
        stream = Stream()
        is_trusted = self._trusts(context)
        for request in requests:
            reply = SteerReply()
            (frame,) = self._answered([request], context, stream, is_trusted)
            _fill(reply, frame, request.is_test)
            yield reply
            self._engine.read_road_late(stream)

    def SteerBatches(
        self, batches: Iterator[SteerBatch], context: _Context
    ) -> Iterator[SteerReplies]:
        stream = Stream()
        is_trusted = self._trusts(context)
        for batch in batches:
            requests = list(batch.frames)
            if not 1 <= len(requests) <= _MOST_FRAMES:
                words = f"a batch holds from 1 to {_MOST_FRAMES} frames"
                context.abort(grpc.StatusCode.INVALID_ARGUMENT, words)
            # One more than the workers, so that none idles while a message travels.
            replies = SteerReplies(server_id=self._id, useful_streams=self._engine.workers + 1)
            replies.is_trusted = is_trusted
            frames = self._answered(requests, context, stream, is_trusted)
            for request, frame in zip(requests, frames, strict=True):
                _fill(replies.replies.add(), frame, request.is_test)
            yield replies
            self._engine.read_road_late(stream)

    def _trusts(self, context: _Context) -> bool:
        return self._access.allows(authorization(context))

    def _answered(
        self, requests: Sequence[SteerRequest], context: _Context, stream: Stream, is_trusted: bool
    ) -> list[Frame]:
        frames = [_frame_of(request, is_trusted) for request in requests]
        self._engine.answer(frames, deadline_of(context, requests[0].budget_s), stream)
        return frames


def _frame_of(request: SteerRequest, is_trusted: bool) -> Frame:
    frame = Frame(request.jpeg, model=request.model)
    frame.read_road = _READ_ROAD.get(request.read_road, "no")
    frame.car = request.car[:_LONGEST_CAR_NAME]
    frame.is_test = request.is_test or bool(frame.model)
    frame.is_evidence = is_trusted and not (frame.is_test or request.is_untrusted)
    if frame.car and request.HasField("report") and _is_possible(report := request.report):
        fields = {name: getattr(report, name) for name in Driving.__struct_fields__}
        frame.report = report.model_sha256, Driving(**fields)
    return frame


def _is_possible(report: DrivingReport) -> bool:
    parts_m = (report.assisted_metres, report.monitored_metres)
    counts = (report.departures, report.close_calls, report.interventions, report.takeovers)
    return (
        report.speed_mph <= FASTEST_POSSIBLE_MPH
        and all(0 <= metres <= report.metres <= _LONGEST_REPORT_M for metres in parts_m)
        and all(
            0 <= count <= _MOST_IN_A_REPORT for count in (*counts, report.frames, report.jitter)
        )
    )


def _fill(reply: SteerReply, frame: Frame, wants_times: bool) -> None:
    if reading := frame.road:
        road = reply.road
        road.status = _ROAD_STATUSES[reading.outcome]
        road.is_delayed = reading.is_delayed
        if position := reading.position:
            road.offset_m = position.offset_m
            road.heading_rad = position.heading_rad
            road.half_width_m = position.half_width_m
            road.curvature_per_m = position.curvature_per_m
    reply.is_on_trial = frame.is_helped
    reply.travels_alone = frame.travels_alone
    if frame.error:
        reply.refusal = _REFUSALS[cause_of(frame.error)]
        reply.detail = str(frame.error)
        return
    assert frame.role
    reply.steering = frame.steering
    reply.model = frame.role.version.name
    reply.model_sha256 = frame.role.version.sha256
    if frame.shadow_steering is not None:
        reply.shadow_steering = frame.shadow_steering
    if wants_times:
        times = reply.times
        times.decode_s = frame.decode_s
        times.queue_s = frame.queue_s
        times.network_s = frame.network_s
        times.device = frame.role.model.device
