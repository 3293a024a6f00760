"""Faults planted in public models that lap, and the first cause that the diagnosis names."""

import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path
from typing import Any, NamedTuple

import cv2

import clonedrive
from benchmarks import harness, public_models
from benchmarks.grading import claims
from clonedrive.api.evaluation.candidates import candidate_of
from clonedrive.api.evaluation.diagnosis import subject_of
from clonedrive_core.plumbing.cores import usable_cores
from clonedrive_core.proving_ground.diagnosis.experiments import diagnose
from clonedrive_core.proving_ground.track.layout import Kind


class Case(NamedTuple):
    file: Path
    flags: dict[str, Any]
    kind: str
    lap: dict[str, Any] = {}  # noqa: RUF012 (never changed)
    track: Kind = "lake"


_PLANTED: list[tuple[str, dict[str, Any], dict[str, Any]]] = [
    ("timid", {"output_scale": "y*0.25"}, {}),
    ("bias", {"output_scale": "y+0.3"}, {}),
    ("preprocessing", {"color": "bgr"}, {}),
    ("weaving", {}, {"speed_mph": 30, "delay_s": 0.6, "lag_compensation": False}),
    ("bias", {"output_scale": "y-0.3"}, {}),
    ("preprocessing", {"crop": "0:50"}, {}),
    ("blind", {"output_scale": "y*0.000001+0.02"}, {}),
]
_FAULTS_A_MODEL = 3
_WRONG_FLAGS: list[tuple[str, dict[str, Any]]] = [
    ("nvidia_yuv", {"color": "rgb"}),
    ("nvidia_yuv", {"scale": "none"}),
    ("nvidia_yuv", {"scale": "signed"}),
    ("nvidia_yuv", {"crop": "0:0"}),
    ("small_lake", {"color": "yuv"}),
    ("small_lake", {"crop": "0:60"}),
    ("small_lake", {"scale": "none"}),
]


def cases() -> list[Case]:
    sound = [claim for claim in claims.read_claims() if claim.author_says == "laps"]
    found = []
    for number, claim in enumerate(claim for claim in sound if claim.model != "krutinpolra.onnx"):
        for turn in range(_FAULTS_A_MODEL):
            kind, flags, lap = _PLANTED[(number * _FAULTS_A_MODEL + turn) % len(_PLANTED)]
            found.append(Case(claims.FOLDER / claim.model, flags, kind, lap, claim.track))
    for name, wrong in _WRONG_FLAGS:
        file, right = public_models.IMPORTS[name]
        found.append(Case(public_models.FOLDER / file, right | wrong, "preprocessing"))
    for name in ("johnrobinsn_lake", "tmssmith", "qryseymour", "jaxanc_lake"):
        found.append(Case(claims.FOLDER / f"{name}.onnx", {}, "other_track", track="jungle"))
    return found


def judge(case: Case) -> tuple[str, str, float]:
    """The grade, the first cause, and the diagnosis's time as a share of the verdict's."""
    cv2.setNumThreads(1)
    with tempfile.TemporaryDirectory() as scratch, redirect_stderr(StringIO()):
        planted = Path(scratch, "planted.onnx")
        clonedrive.import_model(case.file, planted, **case.flags)
        started_s = time.perf_counter()
        lap = clonedrive.lap(planted, case.track, diagnose=False, **case.lap)
        graded_s = time.perf_counter()
        causes = diagnose(subject_of(candidate_of(planted, {})), lap)
    share = (time.perf_counter() - graded_s) / (graded_s - started_s)
    return lap.grade, causes[0].kind if causes else "none", share


def main() -> None:
    with ProcessPoolExecutor(usable_cores()) as pool:
        results = list(zip(cases(), pool.map(judge, cases()), strict=True))
    harness.print_table(
        ("model", "track", "flags", "planted", "grade", "first cause", "time"),
        (
            (case.file.stem, case.track, case.flags, case.kind, grade, cause, f"{share:.2f}")
            for case, (grade, cause, share) in results
        ),
    )
    failing = [(case.kind, cause) for case, (grade, cause, _) in results if grade == "fails"]
    planted = Counter(kind for kind, _ in failing)
    right = Counter(kind for kind, cause in failing if kind == cause)
    rows = [(kind, count, right[kind]) for kind, count in planted.items()]
    harness.print_table(("planted", "fail", "named"), [*rows, ("all", len(failing), right.total())])


if __name__ == "__main__":
    main()
