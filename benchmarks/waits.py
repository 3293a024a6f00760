"""How long a grade, a training and a practice take, beside an earlier release.

Both sides run in this environment, and take turns. Name some of the cases to run only those.
"""

import os
import statistics
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks import harness
from benchmarks.public_models import imported


class Case(NamedTuple):
    arguments: list[object]
    rounds: int
    release: str = harness.LAST_RELEASE


def cases() -> dict[str, Case]:
    lake = "--track=lake"
    practice = "--out=model.onnx", "--force", "--no-push"
    nvidia = "--recipe=nvidia-noise", "--epochs=2", "--no-lap", "--out=model.onnx", "--force"
    return {
        "safe": Case(["evaluate", imported("nvidia_yuv"), lake], rounds=3),
        "doubtful": Case(["evaluate", imported("row_norm"), lake], rounds=3),
        "train": Case(["train", harness.LAKE, "--out=model.onnx", "--force"], rounds=3),
        "nvidia": Case(["train", harness.LAKE, *nvidia], rounds=1),
        "learn": Case(["learn", lake, "--model", imported("jungle"), *practice], 1, "b1db520"),
    }


def measure(name: str, case: Case, scratch: Path) -> tuple[str, ...]:
    checkouts = [harness.checkout_of(case.release), harness.ROOT]
    seconds: dict[Path, list[float]] = {checkout: [] for checkout in checkouts}
    for checkout in checkouts * case.rounds:
        as_users_have_it = {"PYTHONPATH": str(checkout), "PYTHONDONTWRITEBYTECODE": ""}
        took_s = harness.clonedrive(*case.arguments, cwd=scratch, env=os.environ | as_users_have_it)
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
