"""The old model's exam, taken while the new one learns."""

import threading
from concurrent.futures import CancelledError
from contextlib import closing

from clonedrive.retired.background import BackgroundEvaluation


def test_it_is_taken_once_and_on_another_thread():
    threads = []

    def score_model(steer):
        threads.append(threading.current_thread())
        return steer("a frame")

    with closing(BackgroundEvaluation(score_model, driver=lambda frame: 0.25)) as scorecard:
        scorecard.begin()
        scorecard.begin()
        assert scorecard.result() == 0.25
    assert len(threads) == 1
    assert threads[0] is not threading.current_thread()


def test_closing_stops_it_at_its_next_frame():
    is_driving = threading.Event()

    def long_lap(steer):
        for _ in range(1000):
            steer("a frame")
            is_driving.set()
            threading.Event().wait(0.02)

    scorecard = BackgroundEvaluation(long_lap, driver=lambda frame: 0.0)
    taken = scorecard.begin()
    is_driving.wait()
    scorecard.close()
    assert isinstance(taken.exception(), CancelledError)
