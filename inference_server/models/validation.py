"""Validating an unknown model in a sandbox, before the server loads it."""

import contextlib
import functools
import os
import sys

from model_file.contract import BadModelError, check_contract
from model_file.model import SteeringModel
from plumbing.errors import UserError, one_line
from plumbing.sandbox import CrashedError, Pulse, Sandbox

_TIME_LIMIT_S = 20.0  # To load and try a model. A graph can loop for ever.
_MEMORY_LIMIT_BYTES = 6 << 30


class ModelValidator:
    """Checks and runs a model in a child process. For one caller at a time."""

    def __init__(self, time_limit_s: float = _TIME_LIMIT_S) -> None:
        self.time_limit_s = time_limit_s
        self._sandbox = Sandbox(_fault_of)

    def validate(self, content: bytes) -> None:
        """Raise `BadModelError`, with the reason, unless the model can steer."""
        try:
            fault = self._sandbox.run(content, self.time_limit_s)
        except (CrashedError, TimeoutError):
            fault = f"it crashed the runtime, or took over {self.time_limit_s:g} s"
        if fault:
            raise BadModelError(fault)

    def close(self) -> None:
        self._sandbox.close()


def _fault_of(content: bytes, _: Pulse) -> str:
    _limit_this_process()
    try:
        check_contract(content)
        SteeringModel(content).warm((1, 2))
    except UserError as error:
        return one_line(error)
    return ""


@functools.cache
def _limit_this_process() -> None:
    if sys.platform == "linux":
        import resource

        os.nice(10)
        with contextlib.suppress(ValueError):  # The limit is lower already.
            resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_LIMIT_BYTES, _MEMORY_LIMIT_BYTES))
