"""How many threads torch gets while it trains, and how they wait.

Its threads spin while they wait for each other, so one that has to share its core holds up all the
rest: two trainings on two cores, with two threads each, take 25 times as long as with one each.
So torch gets half of the cores. The others build the batches, and run the simulator.
"""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import cv2
import torch

from plumbing.cores import usable_cores


def training_threads() -> int:
    if "OMP_NUM_THREADS" in os.environ:  # The user has chosen, or torchrun has.
        return torch.get_num_threads()
    return max(min(torch.get_num_threads(), usable_cores() // 2), 1)


@contextmanager
def fewer_threads() -> Iterator[None]:
    before = torch.get_num_threads()
    opencv_before = cv2.getNumThreads()
    torch.set_num_threads(training_threads())
    cv2.setNumThreads(1)  # Our pictures are too small to share out.
    try:
        yield
    finally:
        torch.set_num_threads(before)
        cv2.setNumThreads(opencv_before)


@contextmanager
def threads_that_sleep() -> Iterator[None]:
    """On Windows and macOS an idle thread spins for 0.2 s, unless OpenMP is told otherwise."""
    try:
        open_mp = ctypes.CDLL("libiomp5md" if sys.platform == "win32" else None)
        before_ms = open_mp.kmp_get_blocktime()
    except (OSError, AttributeError):  # GNU's, on Linux, has no such call.
        yield
        return
    open_mp.kmp_set_blocktime(0)
    try:
        yield
    finally:
        open_mp.kmp_set_blocktime(before_ms)
