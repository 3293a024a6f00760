"""The time and the memory of grading a class, for a small one and a large one."""

import shutil
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks import harness
from benchmarks.public_models import imported
from clonedrive_core.plumbing.files import MEGABYTE
from tests.support.services import CLONEDRIVE, Process

_CLASS_SIZES = (5, 50)
_LOOK_EVERY_S = 0.2


def measure(model: Path, size: int) -> tuple[object, ...]:
    with tempfile.TemporaryDirectory() as scratch:
        for student in range(size):
            folder = Path(scratch, "class", str(student))
            folder.mkdir(parents=True)
            shutil.copy(model, folder / "model.onnx")
        peak_bytes = 0
        started_s = time.perf_counter()
        command = [*CLONEDRIVE, "evaluate", "class", "--track=lake", "--must-lap"]
        with Process(command, cwd=scratch) as process:
            while process.popen.poll() is None:
                with suppress(psutil.Error):
                    family = harness.family_of(process.popen.pid)
                    peak_bytes = max(
                        peak_bytes, sum(process.memory_info().rss for process in family)
                    )
                time.sleep(_LOOK_EVERY_S)
        assert process.popen.returncode == 0
        return size, f"{time.perf_counter() - started_s:.0f} s", f"{peak_bytes / MEGABYTE:.0f} MB"


if __name__ == "__main__":
    nvidia = imported("nvidia_yuv")
    headings = "models", "time", "memory of all processes, at its highest"
    harness.print_table(headings, (measure(nvidia, size) for size in _CLASS_SIZES))
