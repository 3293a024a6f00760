"""Retired: an evaluation on another thread."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor

from proving_ground.offline.replay import Driver
from recording.frames import Image
from trainer.evaluation.comparison import Scorecard


class BackgroundEvaluation:
    def __init__(self, score_model: Callable[[Driver], Scorecard], driver: Driver) -> None:
        self._score = score_model
        self._driver = driver
        self._pool = ThreadPoolExecutor(1, thread_name_prefix="evaluation")
        self._scorecard: Future[Scorecard] | None = None
        self._is_closed = threading.Event()

    def begin(self) -> Future[Scorecard]:
        """Start the evaluation, unless it has begun already."""
        if self._scorecard is None:
            self._scorecard = self._pool.submit(self._score, self._steer)
        return self._scorecard

    def result(self) -> Scorecard:
        return self.begin().result()

    def close(self) -> None:
        """Stops it at its next frame, so that Ctrl-C does not wait for whole laps."""
        self._is_closed.set()
        self._pool.shutdown()

    def _steer(self, frame: Image) -> float:
        if self._is_closed.is_set():
            raise CancelledError
        return self._driver(frame)
