"""An exam on another thread, so that the old model's laps use a core that training leaves idle."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor

from proving_ground.offline.replay import Driver
from recording.frames import Image
from trainer.evaluation.comparison import Exam


class BackgroundExam:
    def __init__(self, examine: Callable[[Driver], Exam], driver: Driver) -> None:
        self._examine = examine
        self._driver = driver
        self._pool = ThreadPoolExecutor(1, thread_name_prefix="exam")
        self._exam: Future[Exam] | None = None
        self._is_closed = threading.Event()

    def begin(self) -> Future[Exam]:
        """Unless it has begun already."""
        if self._exam is None:
            self._exam = self._pool.submit(self._examine, self._steer)
        return self._exam

    def result(self) -> Exam:
        return self.begin().result()

    def close(self) -> None:
        """Stops it at its next frame, so that Ctrl-C does not wait for whole laps."""
        self._is_closed.set()
        self._pool.shutdown()

    def _steer(self, frame: Image) -> float:
        if self._is_closed.is_set():
            raise CancelledError
        return self._driver(frame)
