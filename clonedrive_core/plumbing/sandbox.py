"""Running a function in another process, where a crash or an endless loop costs nothing."""

import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any, Generic, TypeVar

from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.lifecycle import IGNORE_CTRL_C

Job = TypeVar("Job")
Result = TypeVar("Result")
Pulse = Callable[[], None]
"""A long job calls this often, to show that it has not hung."""

_PULSE_S = 1.0
_CHILD = f"import {__name__} as sandbox; sandbox.serve()"


class CrashedError(Exception):
    """The process ended, or fell silent, before it gave a result. The message says which."""


class Sandbox(Generic[Job, Result]):
    """A child process that runs `work`, for one caller at a time. It is kept between jobs."""

    def __init__(self, work: Callable[[Job, Pulse], Result]) -> None:
        self._work = work
        self._process: subprocess.Popen[bytes] | None = None
        self._starting = threading.Lock()
        self._is_closed = False

    def run(self, job: Job, longest_silence_s: float) -> Result:
        """Return the job's result. Raises the job's own `UserError`, or `CrashedError`."""
        process = self._running_child()
        assert process.stdin
        assert process.stdout
        with self._watched(process, longest_silence_s):
            _send(process.stdin, (self._work, job))
        message: tuple[Result | UserError, ...] = ()
        while not message:
            with self._watched(process, longest_silence_s):
                message = pickle.load(process.stdout)
        (outcome,) = message
        if isinstance(outcome, UserError):
            raise outcome
        return outcome

    def _running_child(self) -> "subprocess.Popen[bytes]":
        with self._starting:
            if self._is_closed:
                raise CrashedError("it was stopped")
            if self._process is None or self._process.poll() is not None:
                self._end_child()
                self._process = _start_child()
            return self._process

    @contextmanager
    def _watched(self, process: "subprocess.Popen[bytes]", limit_s: float) -> Iterator[None]:
        has_hung = threading.Event()

        def give_up() -> None:
            has_hung.set()
            process.kill()

        watchdog = threading.Timer(limit_s, give_up)
        watchdog.start()
        try:
            yield
        except (EOFError, OSError, ValueError, pickle.UnpicklingError) as error:
            self._end_child()
            if has_hung.is_set():
                raise CrashedError(f"it gave no answer for {limit_s:g} s") from error
            raise CrashedError("it crashed the process that ran it") from error
        finally:
            watchdog.cancel()

    def close(self) -> None:
        """Close it for good, so that a job which another thread is just starting ends too."""
        with self._starting:
            self._is_closed = True
        self._end_child()

    def _end_child(self) -> None:
        process = self._process
        self._process = None
        if process is not None:
            process.kill()
            with suppress(OSError, ValueError):
                process.communicate()


def pulsing(step: Callable[[Job], Result], pulse: Pulse) -> Callable[[Job], Result]:
    """Return `step`, with a pulse before each call."""

    def pulse_and_step(given: Job) -> Result:
        pulse()
        return step(given)

    return pulse_and_step


def _start_child() -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _CHILD],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(sys.path)},
        **IGNORE_CTRL_C,
    )


def _send(pipe: IO[bytes], message: tuple[Any, ...]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def serve() -> None:
    """Run jobs until the parent ends. An empty message is a pulse."""
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # A library's print must not join a reply.
    pulsed_s = 0.0

    def pulse() -> None:
        nonlocal pulsed_s
        if time.monotonic() - pulsed_s > _PULSE_S:
            pulsed_s = time.monotonic()
            _send(replies, ())

    with suppress(EOFError, OSError, pickle.UnpicklingError), replies:
        while True:
            work, job = pickle.load(sys.stdin.buffer)
            try:
                outcome = work(job, pulse)
            except UserError as error:
                outcome = error
            _send(replies, (outcome,))
