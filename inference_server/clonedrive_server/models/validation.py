"""Validating an unknown model in a sandbox, before the server loads it."""

import contextlib
import functools
import math
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from clonedrive_core.model_file.contract import BadModelError, check_contract
from clonedrive_core.model_file.model import SteeringModel
from clonedrive_core.plumbing.cores import memory_limit_bytes
from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.plumbing.sandbox import CrashedError, Pulse, Sandbox
from clonedrive_core.recording.frames import Floats, Image, decode_frame

_TIME_LIMIT_S = 20.0  # To load and try a model. A graph can loop for ever.
_MAX_MEMORY_BYTES = 6 << 30
# Of a container's memory. The server needs the rest, and then as much again to load the model.
_MEMORY_SHARE = 0.4
_ROAD_IMAGES = Path(__file__).with_name("road_images")


class ModelValidator:
    """Checks and runs a model in a child process. For one caller at a time."""

    def __init__(self, time_limit_s: float = _TIME_LIMIT_S) -> None:
        self.time_limit_s = time_limit_s
        self._sandbox = Sandbox(_fault_of)

    def validate(self, content: bytes) -> None:
        """Raise `BadModelError`, with the reason, unless the model can steer."""
        try:
            fault = self._sandbox.run(content, self.time_limit_s)
        except CrashedError:
            fault = f"it crashed the runtime, or took over {self.time_limit_s:g} s"
        if fault:
            raise BadModelError(fault)

    def close(self) -> None:
        self._sandbox.close()


def time_on_roads_s(predict: Callable[[Image], Floats]) -> float:
    """Run a model on images of a road, and return its least CPU time for one.

    CPU time, unlike the clock's, does not grow when the machine is busy.
    """
    least_s = math.inf
    for frame in road_frames():
        started_s = time.thread_time()
        if not math.isfinite(predict(frame[np.newaxis])[0]):
            raise BadModelError("its steering is not a finite number on an image of a road")
        least_s = min(least_s, time.thread_time() - started_s)
    return least_s


@functools.cache
def road_frames() -> Image:
    paths = sorted(_ROAD_IMAGES.glob("*.jpg"))
    return np.stack([decode_frame(path.read_bytes()) for path in paths])


def _fault_of(content: bytes, _: Pulse) -> str:
    _limit_this_process()
    try:
        check_contract(content)
        model = SteeringModel(content)
        model.warm((1, 2))
        time_on_roads_s(model.predict)
    except UserError as error:
        return one_line(error)
    except MemoryError:
        return "it needs more memory than this server has"
    return ""


@functools.cache
def _limit_this_process() -> None:
    if sys.platform == "linux":
        import resource

        os.nice(10)
        limit_bytes = int(min(_MAX_MEMORY_BYTES, _MEMORY_SHARE * memory_limit_bytes()))
        with contextlib.suppress(ValueError):  # The limit is lower already.
            resource.setrlimit(resource.RLIMIT_DATA, (limit_bytes, limit_bytes))
