"""The one way of a frame through the server. Each protocol only translates to it and from it."""

import math
import time
from dataclasses import dataclass, field

import numpy as np
from cachetools import LRUCache

from clonedrive_core.car.vehicle import within_full_scale
from clonedrive_core.model_file.contract import BadModelError
from clonedrive_core.plumbing.cores import usable_cores
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.recording.frames import FRAME_SHAPE, BadFrameError, Image, decode_frame
from clonedrive_server import metrics
from clonedrive_server.frame import Frame, Reading
from clonedrive_server.models.health import REASONS, Fault
from clonedrive_server.models.manager import ModelManager, Role, Roles
from clonedrive_server.models.on_demand import OnDemandModels
from clonedrive_server.road import RoadReader
from clonedrive_server.rollouts.guard import Guard
from clonedrive_server.scheduler import LateError, OverloadedError, Scheduler
from clonedrive_server.settings import ServerOptions
from clonedrive_server.shadow import ShadowAnswer, ShadowRunner
from clonedrive_server.store.state import Evidence, Step

_CAUSES: dict[type[UserError], str] = {
    BadFrameError: "bad_image",
    OverloadedError: "overloaded",
    LateError: "late",
}
_CARS_A_STREAM = 512


@dataclass
class Stream:
    """What the engine remembers between one caller's messages."""

    shadows: LRUCache[str, ShadowAnswer] = field(default_factory=lambda: LRUCache(_CARS_A_STREAM))
    unread: Frame | None = None
    """The road monitor is to read it once its reply has gone."""
    late_readings: LRUCache[str, Reading] = field(default_factory=lambda: LRUCache(_CARS_A_STREAM))


def cause_of(error: UserError) -> str:
    return _CAUSES.get(type(error), "model_failed")


class Engine:
    def __init__(self, manager: ModelManager, settings: ServerOptions) -> None:
        self.manager = manager
        self.road = RoadReader(is_on=not settings.no_road_monitor)
        self.guard = Guard(manager, has_monitor=self.road.status == "on")
        self.workers = settings.workers or usable_cores()
        self._deadline_s = settings.deadline_ms / 1000
        self._on_demand = OnDemandModels(manager, settings.max_loaded)
        self._shadow = ShadowRunner(self.road, self.guard, self._deadline_s)
        # Cars have a queue of their own, so that no load test or other caller can fill it.
        self._for_cars = Scheduler(self._work, self.workers, settings.max_queue)
        self._for_others = Scheduler(self._work, self.workers, settings.max_queue)
        schedulers = self._for_cars, self._for_others
        metrics.QUEUE.set_function(lambda: sum(queue.queued_frames for queue in schedulers))
        metrics.READY.set_function(lambda: not self.guard.failure)

    def answer(self, frames: list[Frame], deadline_s: float, stream: Stream) -> None:
        """Give each frame its steering, or its error. The deadline is on `time.perf_counter`."""
        roles = self.manager.roles
        is_alone = len(frames) == 1
        by_role: dict[Role, list[Frame]] = {}
        for frame in frames:
            if frame.report and frame.is_evidence:
                self.guard.report(frame.car, *frame.report)
            try:
                frame.role = self._role_for(frame, roles, is_alone)
                by_role.setdefault(frame.role, []).append(frame)
            except UserError as error:
                frame.error = error
            if frame.read_road == "soon" and (frame.is_helped or not is_alone):
                frame.read_road = "now"  # Only a lone car's reply is the sooner for putting it off.

        for role, group in by_role.items():
            is_a_cars = any(frame.car and not frame.is_test for frame in group)
            try:
                (self._for_cars if is_a_cars else self._for_others).submit(group, role, deadline_s)
            except UserError as error:
                for frame in group:
                    frame.error = error

        for frame in frames:
            self._finish(frame, roles, stream)
        metrics.FRAMES.inc(sum(frame.error is None for frame in frames))

    def read_road_late(self, stream: Stream) -> None:
        """Read the frame that was put off, for its car's next reply."""
        frame = stream.unread
        stream.unread = None
        if frame and frame.pixels is not None:
            (reading,) = self.road.read(frame.pixels[np.newaxis])
            stream.late_readings[frame.car] = reading._replace(is_delayed=True)

    def _role_for(self, frame: Frame, roles: Roles, is_alone: bool) -> Role:
        if frame.model:
            return self._on_demand.get(frame.model)
        frame.is_helped = roles.is_helped
        guarded = roles.guarded
        has_the_trial = guarded and guarded.step is Step.TRIAL and frame.car == guarded.trial_car
        if not (has_the_trial and roles.candidate and frame.car and frame.is_evidence):
            return roles.active
        frame.is_helped = True
        frame.travels_alone = True
        return roles.candidate if is_alone else roles.active

    def _work(self, frames: list[Frame], role: Role) -> None:
        size = role.model.batch_size
        for at in range(0, len(frames), size):
            self._run_batch(frames[at : at + size], role)

    def _run_batch(self, frames: list[Frame], role: Role) -> None:
        """Decode, run the model and read the road. All three let go of Python's lock."""
        started_s = time.perf_counter()
        # The road monitor's frames come first, so that it can take them with no copy.
        frames, pixels = _decoded(sorted(frames, key=lambda frame: frame.read_road != "now"))
        if not frames:
            return
        decoded_s = time.perf_counter()
        answers, is_too_slow = self._timed_answers(role, pixels)
        network_s = time.perf_counter() - decoded_s
        roles = self.manager.roles
        is_watched = roles.shadow or roles.candidate
        for at, (frame, answer) in enumerate(zip(frames, answers, strict=True)):
            if is_watched or frame.is_helped or frame.read_road == "soon":
                frame.pixels = pixels[at]  # Only then, so that the next batch can have its memory.
            frame.decode_s = decoded_s - started_s
            frame.network_s = network_s
            self._take(answer, frame, role, is_too_slow)
        metrics.count_batch(role.version.name, len(frames), decoded_s - started_s, network_s)

        if wanted := [frame for frame in frames if frame.read_road == "now"]:
            for frame, reading in zip(wanted, self.road.read(pixels[: len(wanted)]), strict=True):
                frame.road = reading

    def _timed_answers(self, role: Role, pixels: Image) -> tuple[list[float | BadModelError], bool]:
        """Run a model, and tell whether it is too slow by CPU time, which no other load lengthens.

        Asking for that lets the system pause this thread while it holds Python's lock. So it is
        asked only for a model that has been late by the clock.
        """
        health = role.model.health
        clock = time.thread_time if health.has_been_late else time.perf_counter
        started_s = clock()
        answers = _predicted(role, pixels)
        is_late = clock() - started_s > self._deadline_s * len(pixels)
        health.has_been_late |= is_late
        return answers, is_late and clock is time.thread_time

    def _take(
        self, answer: float | BadModelError, frame: Frame, role: Role, is_too_slow: bool
    ) -> None:
        fault: Fault | None = "too_slow" if is_too_slow else None
        if isinstance(answer, BadModelError):
            fault = "error"
            frame.error = answer
        elif not math.isfinite(answer):
            fault = "not_finite"
            name = role.version.name
            frame.error = BadModelError(f"{name} gave steering that is not a finite number")
        else:
            frame.steering = within_full_scale(answer)
        if frame.is_evidence:
            role.model.health.record(fault)
        if fault and frame.is_helped:
            self._cover_for(role, frame, fault)

    def _cover_for(self, role: Role, frame: Frame, fault: Fault) -> None:
        """Let the old model answer a frame that one on trial has failed. Then that counts."""
        roles = self.manager.roles
        is_candidate = role == roles.candidate
        rollout = roles.guarded if is_candidate else roles.probation
        old = roles.fallback if role == roles.active else roles.active
        failure = role.model.health.failure
        if frame.error and old and frame.pixels is not None:
            (answer,) = _predicted(old, frame.pixels[np.newaxis])
            if isinstance(answer, float) and math.isfinite(answer):
                metrics.count_refusal("model_failed", role.version.name)
                frame.steering = within_full_scale(answer)
                frame.error = None
                frame.role = old
                failure = f"{REASONS[fault]}, where the old model answers"
        if failure and frame.is_evidence and rollout and rollout.version == role.version:
            self.guard.observe(rollout.id, Evidence(failure=failure))

    def _finish(self, frame: Frame, roles: Roles, stream: Stream) -> None:
        if stream.late_readings:
            late = stream.late_readings.pop(frame.car, None)
            frame.road = frame.road or late
        if frame.read_road == "soon":
            stream.unread = frame
        if frame.error:
            name = frame.role.version.name if frame.role else None
            metrics.count_refusal(cause_of(frame.error), name)
        elif (roles.shadow or roles.candidate) and frame.pixels is not None and not frame.model:
            if frame.car not in stream.shadows:
                stream.shadows[frame.car] = ShadowAnswer()
            frame.shadow_steering = self._shadow.offer(frame, roles, stream.shadows[frame.car])


def _decoded(frames: list[Frame]) -> tuple[list[Frame], Image]:
    """Return the frames that have a good image, and their pixels in one array."""
    pixels = np.empty((len(frames), *FRAME_SHAPE), np.uint8)
    good: list[Frame] = []
    for frame in frames:
        slot = pixels[len(good)]
        try:
            if isinstance(frame.image, bytes):
                decode_frame(frame.image, into=slot)
            else:
                slot[...] = frame.image
        except BadFrameError as error:
            frame.error = error
            continue
        good.append(frame)
    return good, pixels[: len(good)]


def _predicted(role: Role, pixels: Image) -> list[float | BadModelError]:
    """Return each frame's raw steering. One frame's error is no other's."""
    try:
        return list(role.model.predict(pixels).tolist())
    except BadModelError as error:
        if len(pixels) == 1:
            return [error]
    return [answer for frame in pixels for answer in _predicted(role, frame[np.newaxis])]
