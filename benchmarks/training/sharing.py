"""Training beside two busy programs, and a car that drives while `learn` runs."""

import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack

from benchmarks import harness
from clonedrive import BUNDLED_MODEL
from tests.support.services import CLONEDRIVE, Process

_OUT = harness.RESULTS / "shared.onnx"
_FROM_PYTHON = f"""import torch, clonedrive
clonedrive.train({str(harness.LAKE)!r}, {str(_OUT)!r}, force=True)"""
_TRAIN = [*CLONEDRIVE, "train", str(harness.LAKE), f"--out={_OUT}", "--force"]
_WAYS = {
    "`train`": _TRAIN,
    "`nvidia-noise`, two epochs": [*_TRAIN, "--recipe=nvidia-noise", "--epochs=2", "--no-lap"],
    "From Python, with torch imported first": [sys.executable, "-c", _FROM_PYTHON],
}


def seconds(command: list[str], neighbours: int) -> float:
    with ExitStack() as held:
        for _ in range(neighbours):
            held.enter_context(Process([sys.executable, "-c", "while True: pass"]))
        started_s = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        return time.perf_counter() - started_s


def drive_while_learning() -> None:
    with harness.stack(BUNDLED_MODEL) as (gateway, _, _), tempfile.TemporaryDirectory() as scratch:
        car = [*CLONEDRIVE, "car", "--track=lake", "--gateway", gateway.address]
        with Process(car):
            flags = "--track=lake", "--model=bundled", "--epochs=1", "--no-push"
            took_s = harness.clonedrive("learn", *flags, cwd=scratch)
        driven, unsafe = (
            gateway.metric("clonedrive_gateway_frames_total", reply=reply)
            for reply in ("driven", "fail_safe")
        )
    print(f"In {took_s:.0f} s of `learn`: {driven:.0f} frames driven, {unsafe:.0f} fail-safe")


if __name__ == "__main__":
    times_s = ((name, seconds(way, 0), seconds(way, 2)) for name, way in _WAYS.items())
    rows = ((name, f"{a:.0f} s", f"{b:.0f} s", f"{b / a:.1f}") for name, a, b in times_s)
    harness.print_table(("", "quiet", "beside two busy programs", "ratio"), rows)
    drive_while_learning()
