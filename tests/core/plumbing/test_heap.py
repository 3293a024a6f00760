import platform
import subprocess
import sys

import pytest

from tests.support.processes import ROOT

PRINT_MEGABYTES_KEPT = """
import sys
from concurrent.futures import ThreadPoolExecutor
import psutil
from clonedrive_core.plumbing.heap import keep_heap_compact

def fill_buffers():
    for _ in range(3):
        b"x" * 10_000_000

if "compact" in sys.argv:
    keep_heap_compact()
before = psutil.Process().memory_info().rss
ThreadPoolExecutor().submit(fill_buffers).result()
print((psutil.Process().memory_info().rss - before) / 1e6)
"""


def megabytes_kept(*arguments):
    command = [sys.executable, "-c", PRINT_MEGABYTES_KEPT, *arguments]
    return float(subprocess.check_output(command, cwd=ROOT, timeout=300))


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is configured")
def test_a_compact_heap_gives_a_threads_large_buffer_back():
    assert megabytes_kept("compact") < 5 < megabytes_kept()
