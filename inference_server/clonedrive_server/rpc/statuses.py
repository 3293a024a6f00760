"""Each error's gRPC status, and each call's deadline."""

import math
import time

import grpc

from clonedrive_core.model_file.contract import BadModelError
from clonedrive_core.plumbing.access import NotAllowedError
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.recording.frames import BadFrameError
from clonedrive_server.scheduler import LateError, OverloadedError
from clonedrive_server.store.state import UnknownModelError

_STATUSES: dict[type[UserError], grpc.StatusCode] = {
    BadFrameError: grpc.StatusCode.INVALID_ARGUMENT,
    BadModelError: grpc.StatusCode.INVALID_ARGUMENT,
    OverloadedError: grpc.StatusCode.RESOURCE_EXHAUSTED,
    LateError: grpc.StatusCode.DEADLINE_EXCEEDED,
    UnknownModelError: grpc.StatusCode.NOT_FOUND,
    NotAllowedError: grpc.StatusCode.UNAUTHENTICATED,
}


def status_of(error: UserError) -> grpc.StatusCode:
    return _STATUSES.get(type(error), grpc.StatusCode.FAILED_PRECONDITION)


def status_of_frame(error: UserError) -> grpc.StatusCode:
    """A model that fails on a frame is no fault of the caller's."""
    return grpc.StatusCode.INTERNAL if isinstance(error, BadModelError) else status_of(error)


def deadline_of(context: grpc.ServicerContext, budget_s: float = 0.0) -> float:
    remaining_s: float | None = context.time_remaining()
    limits_s = (
        math.inf if remaining_s is None else remaining_s,
        budget_s if budget_s > 0 else math.inf,
    )
    return time.perf_counter() + min(limits_s)
