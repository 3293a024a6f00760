"""Memory settings for the whole process. Those of the allocator are for glibc alone."""

import atexit
import ctypes
import gc
import platform
from collections.abc import Iterator
from contextlib import contextmanager

from clonedrive_core.plumbing.files import MEGABYTE

# From malloc.h.
_TRIM_THRESHOLD = -1
_MMAP_THRESHOLD = -3
_MMAP_MAX = -4
_ARENA_MAX = -8

_NEW_OBJECTS_A_COLLECTION = 50_000  # Python's own 700 costs a second while torch loads.


def keep_freed_memory() -> None:
    """Else each training step's tensors go back to the kernel, to be faulted in on the next."""
    _configure({_TRIM_THRESHOLD: 1024 * MEGABYTE, _MMAP_MAX: 0})


def keep_heap_compact() -> None:
    """Tune the allocator for a thread per request. Call it before the threads start.

    Else a large buffer, as Werkzeug's 10 MB after each request, leaves a hole in the heap of every
    thread, and resident memory creeps up as small objects wander through the holes.
    """
    _configure({_ARENA_MAX: 1, _MMAP_THRESHOLD: MEGABYTE, _TRIM_THRESHOLD: MEGABYTE})


def return_freed_memory() -> None:
    """Collect cycles, as an ended stream leaves, and give the heaps' holes back to the kernel."""
    gc.collect()
    if _has_glibc():
        ctypes.CDLL(None).malloc_trim(0)


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the collector, which would take half of the time to build millions of objects."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def settle_for_serving() -> None:
    """Else each full collection walks all that was imported, and holds up every car meanwhile."""
    gc.freeze()


def settle_for_training() -> None:
    """Tune a process that is ours. torch makes so many objects that collecting them is slow."""
    keep_freed_memory()
    gc.set_threshold(_NEW_OBJECTS_A_COLLECTION)
    atexit.register(gc.freeze)  # Else Python walks them all for another second, as it ends.


def _configure(settings: dict[int, int]) -> None:
    if _has_glibc():
        for parameter, value in settings.items():
            ctypes.CDLL(None).mallopt(parameter, value)


def _has_glibc() -> bool:
    return platform.libc_ver()[0] == "glibc"
