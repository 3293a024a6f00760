"""How long a grade, a training and a practice take, beside an earlier release.

Both sides run in this environment, and take turns. Name some of the cases to run only those.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks import harness
from benchmarks.public_models import imported
from tests.support.services import CLONEDRIVE


class Case(NamedTuple):
    arguments: list[object]
    rounds: int
    release: str = harness.LAST_RELEASE
    times_epochs_alone: bool = False


def cases() -> dict[str, Case]:
    lake = "--track=lake"
    practice = "--out=model.onnx", "--force", "--no-push"
    nvidia = "--recipe=nvidia-noise", "--epochs=2", "--no-lap", "--out=model.onnx", "--force"
    return {
        "safe": Case(["evaluate", imported("nvidia_yuv"), lake], rounds=3),
        "doubtful": Case(["evaluate", imported("row_norm"), lake], rounds=3),
        "train": Case(["train", harness.LAKE, "--out=model.onnx", "--force"], rounds=3),
        "nvidia": Case(["train", harness.LAKE, *nvidia], rounds=3),
        "epochs": Case(["train", harness.LAKE, *nvidia], rounds=3, times_epochs_alone=True),
        "learn": Case(["learn", lake, "--model", imported("jungle"), *practice], 1, "b1db520"),
    }


def epochs_s(*arguments: object, **options: Any) -> float:
    """Return the seconds of a training's steps, without its start-up, validation and report."""
    printed = subprocess.check_output([*CLONEDRIVE, *map(str, arguments), "--json"], **options)
    return float(sum(epoch["seconds"] for epoch in json.loads(printed)["history"]))


def measure(name: str, case: Case, scratch: Path) -> tuple[str, ...]:
    checkouts = [harness.checkout_of(case.release), harness.ROOT]
    seconds: dict[Path, list[float]] = {checkout: [] for checkout in checkouts}
    timed = epochs_s if case.times_epochs_alone else harness.clonedrive
    for checkout in checkouts * case.rounds:
        as_users_have_it = {"PYTHONPATH": str(checkout), "PYTHONDONTWRITEBYTECODE": ""}
        took_s = timed(*case.arguments, cwd=scratch, env=os.environ | as_users_have_it)
        seconds[checkout].append(took_s)
    before_s, now_s = map(statistics.median, seconds.values())
    return name, case.release, f"{before_s:.1f} s", f"{now_s:.1f} s", f"{now_s / before_s:.2f}"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        chosen = {name: case for name, case in cases().items() if name in (sys.argv[1:] or [name])}
        rows = (measure(name, case, scratch) for name, case in chosen.items())
        harness.print_table(("case", "release", "then", "now", "ratio"), rows)


if __name__ == "__main__":
    main()
