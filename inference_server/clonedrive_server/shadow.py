"""Showing live frames to models that do not steer, on a thread for which no car waits."""

import math
import queue
import threading
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from clonedrive_core.car.vehicle import within_full_scale
from clonedrive_core.model_file.contract import BadModelError
from clonedrive_core.recording.frames import Image
from clonedrive_server import metrics
from clonedrive_server.frame import Frame
from clonedrive_server.models.health import REASONS, Fault
from clonedrive_server.models.manager import Role, Roles
from clonedrive_server.road import RoadReader
from clonedrive_server.rollouts.guard import Guard
from clonedrive_server.store.state import Evidence, Step, Version

_BACKLOG = 4  # Past this the shadow skips frames.
_ASTRAY_FROM = 0.45  # Of full lock, from what the road needs and from the active model alike.


@dataclass
class ShadowAnswer:
    """A slot for a shadow model's latest steering of one car."""

    steering: float | None = None
    version: Version | None = None
    is_moving: bool = False


class _Work(NamedTuple):
    role: Role
    pixels: Image
    active_steering: float
    answer: ShadowAnswer | None
    rollout_id: str | None
    """If the frame counts as evidence for one."""


class ShadowRunner:
    def __init__(self, road: RoadReader, guard: Guard, deadline_s: float) -> None:
        self._road = road
        self._guard = guard
        self._deadline_s = deadline_s
        self._backlog = queue.Queue[_Work](_BACKLOG)
        threading.Thread(target=self._run, name="shadow", daemon=True).start()

    def offer(self, frame: Frame, roles: Roles, answer: ShadowAnswer) -> float | None:
        """Pass an answered frame on. Return the shadow's steering for the car's previous one.

        A rollout's candidate comes before the user's own shadow.
        """
        assert frame.pixels is not None
        if frame.report:
            answer.is_moving = frame.report[1].metres > 0
        shown = roles.shadow
        guarded = roles.guarded
        if roles.candidate and guarded and guarded.step is Step.SHADOW:
            shown = roles.candidate
            counts = frame.is_evidence and answer.is_moving
            self._put(
                _Work(shown, frame.pixels, frame.steering, answer, guarded.id if counts else None)
            )
        if roles.shadow:
            slot = answer if shown is roles.shadow else None
            self._put(_Work(roles.shadow, frame.pixels, frame.steering, slot, None))
        return answer.steering if shown and answer.version == shown.version else None

    def _put(self, work: _Work) -> None:
        try:
            self._backlog.put_nowait(work)
        except queue.Full:
            metrics.SHADOW_SKIPPED.inc()

    def _run(self) -> None:
        while True:
            self._compare(self._backlog.get())

    def _compare(self, work: _Work) -> None:
        steering, fault = self._steer(work)
        if work.answer:
            work.answer.steering = steering
            work.answer.version = work.role.version
        if steering is None:
            metrics.SHADOW_SKIPPED.inc()
        else:
            metrics.SHADOW_DISAGREEMENT.observe(abs(steering - work.active_steering))
        if work.rollout_id is None:
            return
        health = work.role.model.health
        health.record(fault)
        if steering is None and fault:  # The active model has answered this very frame.
            news = Evidence(failure=REASONS[fault])
        else:
            is_astray = steering is not None and self._is_astray(steering, work)
            news = Evidence(health.failure, shadow_frames=1, astray_frames=int(is_astray))
        self._guard.observe(work.rollout_id, news)

    def _is_astray(self, steering: float, work: _Work) -> bool:
        if abs(steering - work.active_steering) < _ASTRAY_FROM:
            return False
        position = self._road.read(work.pixels[np.newaxis])[0].position
        return position is not None and abs(steering - position.steering_to_centre()) > _ASTRAY_FROM

    def _steer(self, work: _Work) -> tuple[float | None, Fault | None]:
        started_s = time.thread_time()
        try:
            steering = float(work.role.model.predict(work.pixels[np.newaxis])[0])
        except BadModelError:
            return None, "error"
        if not math.isfinite(steering):
            return None, "not_finite"
        is_late = time.thread_time() - started_s > self._deadline_s
        return within_full_scale(steering), "too_slow" if is_late else None
