"""Twenty minutes of driving, recording, watching, reconnecting and swapping: does anything grow?"""

import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks import harness
from benchmarks.serving.latency import watching
from benchmarks.serving.swaps import Swapper
from clonedrive import BUNDLED_MODEL
from clonedrive_core.plumbing.files import MEGABYTE
from clonedrive_server.load_test.runner import run_load
from clonedrive_server.load_test.targets import GatewayTarget, load_frames
from tests.support.services import Service

CARS = 4
FRAMES_PER_S = 20
CONNECTED_S = 4
QUARTERS = 4


def usage(service: Service) -> tuple[float, int, int]:
    """Megabytes, threads and descriptors."""
    family = harness.family_of(service.popen.pid)
    # Without mapped files: the kernel takes their idle pages back, which would hide a leak.
    own_bytes = sum(
        held.rss - held.shared for held in (process.memory_info() for process in family)
    )
    return (
        own_bytes / MEGABYTE,
        sum(process.num_threads() for process in family),
        sum(process.num_fds() for process in family),
    )


def main(minutes: float) -> None:
    jpegs = load_frames(harness.LAKE)
    samples: list[list[tuple[float, int, int]]] = []
    frames = 0
    errors: Counter[str] = Counter()
    with (
        tempfile.TemporaryDirectory() as run,
        harness.stack(BUNDLED_MODEL, "--record", run, "--safety-driver") as services,
        watching(services[0]),
        ThreadPoolExecutor(1) as pool,
    ):
        target = GatewayTarget(services[0].address, is_test=False)
        swapper = Swapper(services[1].address)
        end_s = time.monotonic() + 60 * minutes
        while time.monotonic() < end_s:
            driving = pool.submit(run_load, target, jpegs, CARS, CONNECTED_S, CARS * FRAMES_PER_S)
            time.sleep(CONNECTED_S / 4)
            swapper.swap(is_guarded=len(samples) % 2 == 1)
            time.sleep(CONNECTED_S / 4)
            samples.append([usage(service) for service in services])
            errors += driving.result().errors
            frames += len(driving.result().latency_ms)

    medians = [np.median(part, axis=0) for part in np.array_split(np.array(samples), QUARTERS)]
    rows = (
        (name, *(", ".join(f"{part[index, kind]:.0f}" for part in medians) for kind in range(3)))
        for index, name in enumerate(("gateway", "inference server", "controller"))
    )
    harness.print_table(("median of each quarter", "MB", "threads", "descriptors"), rows)
    print(f"{frames} frames, {CARS * len(samples)} connections, {swapper.swaps} swaps,")
    print(f"{swapper.refusals} bad files, errors: {dict(errors) or 'none'}")


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 20)
