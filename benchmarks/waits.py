"""How long a grade, a training and a practice take, beside the last release.

Both sides run in this environment, and take turns. Name some of the cases to run only those.
"""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks import harness
from benchmarks.public_models import imported


class Case(NamedTuple):
    arguments: list[object]
    rounds: int


def cases() -> dict[str, Case]:
    lake = "--track=lake"
    practice = "--out=model.onnx", "--force", "--no-push"
    return {
        "safe": Case(["evaluate", imported("nvidia_yuv"), lake], rounds=3),
        "doubtful": Case(["evaluate", imported("row_norm"), lake], rounds=3),
        "train": Case(["train", harness.LAKE, "--out=model.onnx", "--force"], rounds=3),
        "learn": Case(["learn", lake, "--model", imported("jungle"), *practice], rounds=1),
    }


def last_release(scratch: Path) -> Path:
    archive = scratch / "release.zip"
    command = ["git", "archive", harness.LAST_RELEASE, f"--output={archive}"]
    subprocess.run(command, cwd=harness.ROOT, check=True)
    shutil.unpack_archive(archive, scratch / "release")
    return scratch / "release"


def measure(name: str, case: Case, checkouts: list[Path], scratch: Path) -> tuple[str, ...]:
    seconds: dict[Path, list[float]] = {checkout: [] for checkout in checkouts}
    for checkout in checkouts * case.rounds:
        as_users_have_it = {"PYTHONPATH": str(checkout), "PYTHONDONTWRITEBYTECODE": ""}
        took_s = harness.clonedrive(*case.arguments, cwd=scratch, env=os.environ | as_users_have_it)
        seconds[checkout].append(took_s)
    before_s, now_s = map(statistics.median, seconds.values())
    return name, f"{before_s:.1f} s", f"{now_s:.1f} s", f"{now_s / before_s:.2f}"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        checkouts = [last_release(scratch), harness.ROOT]
        chosen = {name: case for name, case in cases().items() if name in (sys.argv[1:] or [name])}
        rows = (measure(name, case, checkouts, scratch) for name, case in chosen.items())
        harness.print_table(("case", harness.LAST_RELEASE, "now", "ratio"), rows)


if __name__ == "__main__":
    main()
