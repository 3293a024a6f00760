"""Showing live frames to a model that does not steer, on a thread for which no car waits."""

import math
import queue
import threading
import time
from dataclasses import dataclass
from typing import NamedTuple

from clonedrive_core.model_file.contract import BadModelError
from clonedrive_core.recording.frames import Image
from clonedrive_core.recording.vehicle import within_full_scale
from clonedrive_server import metrics
from clonedrive_server.models.guard import LiveRollout
from clonedrive_server.models.health import Fault
from clonedrive_server.models.loader import LoadedModel
from clonedrive_server.road import RoadReader

_BACKLOG = 4  # Past this the shadow skips frames.
_ASTRAY_FROM = 0.45  # Of full lock, from what the road needs and from the active model alike.


@dataclass
class ShadowAnswer:
    """A slot for the shadow model's latest steering on one stream."""

    steering: float | None = None
    model: LoadedModel | None = None


class ShadowFrame(NamedTuple):
    loaded: LoadedModel
    frame: Image
    active_steering: float
    answer: ShadowAnswer | None
    rollout: LiveRollout | None
    """If the frame counts as evidence for one."""
    deadline_s: float


class ShadowRunner:
    def __init__(self, road: RoadReader) -> None:
        self._road = road
        self._backlog = queue.Queue[ShadowFrame](_BACKLOG)
        threading.Thread(target=self._run, name="shadow", daemon=True).start()

    def offer(self, work: ShadowFrame) -> None:
        try:
            self._backlog.put_nowait(work)
        except queue.Full:
            metrics.SHADOW_SKIPPED.inc()

    def _run(self) -> None:
        while True:
            self._compare(self._backlog.get())

    def _compare(self, work: ShadowFrame) -> None:
        if work.rollout and work.rollout.evidence.failure:
            return  # It is refused already, and may be slow.
        steering, fault = _steer(work)
        if work.answer:
            work.answer.steering = steering
            work.answer.model = work.loaded
        if steering is None:
            metrics.SHADOW_SKIPPED.inc()
        else:
            metrics.SHADOW_DISAGREEMENT.observe(abs(steering - work.active_steering))
        if work.rollout:
            evidence = work.rollout.evidence
            work.loaded.health.record(fault, work.deadline_s)
            evidence.failure = work.loaded.health.failure
            evidence.astray_frames += steering is not None and self._is_astray(steering, work)
            evidence.shadow_frames += fault is None

    def _is_astray(self, steering: float, work: ShadowFrame) -> bool:
        if abs(steering - work.active_steering) < _ASTRAY_FROM:
            return False
        position = self._road.position(work.frame)
        return position is not None and abs(steering - position.steering_to_centre()) > _ASTRAY_FROM


def _steer(work: ShadowFrame) -> tuple[float | None, Fault | None]:
    started_s = time.thread_time()
    try:
        steering = work.loaded.model.steer(work.frame)
    except BadModelError:
        return None, "error"
    if not math.isfinite(steering):
        return None, "not_finite"
    is_late = 0 < work.deadline_s < time.thread_time() - started_s
    return within_full_scale(steering), "too_slow" if is_late else None
