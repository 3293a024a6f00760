"""Trying an unknown model in another process, where a crash or an endless loop costs nothing."""

import contextlib
import os
import subprocess
import sys
import threading

from model_file.contract import BadModelError, check_contract
from model_file.model import SteeringModel
from plumbing.errors import UserError, one_line
from plumbing.lifecycle import IGNORE_CTRL_C

_TIME_LIMIT_S = 20.0  # To load and try a model. A graph can loop for ever.
_MEMORY_LIMIT_BYTES = 6 << 30
_LENGTH_BYTES = 8


class ModelValidator:
    """Keeps its process between models: starting one costs far more than a check."""

    def __init__(self, time_limit_s: float = _TIME_LIMIT_S) -> None:
        self.time_limit_s = time_limit_s
        self._process: subprocess.Popen[bytes] | None = None

    def validate(self, content: bytes) -> None:
        """Raises `BadModelError` with the reason. For one caller at a time."""
        if self._process is None or self._process.poll() is not None:
            self.close()
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                **IGNORE_CTRL_C,
            )
        process = self._process
        verdict = b""
        assert process.stdin
        assert process.stdout
        guard = threading.Timer(self.time_limit_s, process.kill)
        guard.start()
        with contextlib.suppress(OSError):
            process.stdin.write(len(content).to_bytes(_LENGTH_BYTES))
            process.stdin.write(content)
            process.stdin.flush()
            verdict = process.stdout.readline()
        guard.cancel()
        if not verdict:
            self.close()
            raise BadModelError(f"it crashed the runtime, or took over {self.time_limit_s:g} s")
        if reason := verdict.decode().strip():
            raise BadModelError(reason)

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            with contextlib.suppress(OSError, ValueError):
                self._process.communicate()
            self._process = None


def _vet_until_end_of_input() -> None:
    if sys.platform == "linux":
        import resource

        os.nice(10)
        with contextlib.suppress(ValueError):  # The limit is lower already.
            resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_LIMIT_BYTES, _MEMORY_LIMIT_BYTES))
    while length := sys.stdin.buffer.read(_LENGTH_BYTES):
        reason = ""
        try:
            content = sys.stdin.buffer.read(int.from_bytes(length))
            check_contract(content)
            SteeringModel(content).warm((1, 2))
        except UserError as error:
            reason = one_line(error)
        with contextlib.suppress(OSError):  # The server was killed. Windows calls that EINVAL.
            os.write(sys.stdout.fileno(), reason.encode() + b"\n")


if __name__ == "__main__":
    _vet_until_end_of_input()
