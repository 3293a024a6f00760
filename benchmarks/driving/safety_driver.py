"""Laps of the stand-in with and without the safety driver, and departures counted from frames."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import onnx

from benchmarks import harness, stand_in
from tests.support.models import model_proto

CLAIMS = harness.RECORDINGS.parent / "claims"
_ON = ["--safety-driver"]
_SLOW_PC = "--fps=8"
_LAPS = (
    ("full-lock", "lake", 20),
    ("krutinpolra", "lake", 20),
    ("tmssmith", "jungle", 20),
    ("tmssmith", "jungle", 15),
    ("krutinpolra", "lake", 15),
    ("qryseymour", "lake", 20),
    ("maxritter_lake", "lake", 20),
    ("zhaozh10", "jungle", 15),
    ("aravindadp", "jungle", 15),
)


def model_named(name: str) -> Path:
    if name != "full-lock":
        return CLAIMS / f"{name}.onnx"
    harness.RESULTS.mkdir(exist_ok=True)
    onnx.save(model_proto(1.0), harness.RESULTS / "full-lock.onnx")  # type: ignore[no-untyped-call]
    return harness.RESULTS / "full-lock.onnx"


def _row(name: str, track: str, speed_mph: int) -> list[object]:
    model = model_named(name)
    alone = stand_in.lap(model, track, speed_mph, run_off_m=1)
    guarded = [
        stand_in.lap(model, track, speed_mph, *flags, gateway_flags=_ON)
        for flags in ([], [_SLOW_PC])
    ]
    return [
        f"`{name}`, {track}, {speed_mph} mph",
        f"{alone['departures']} ({alone['counted_departures']:.0f})",
        *(f"{lap['departures']}, {lap['counted_interventions']:.0f}" for lap in guarded),
    ]


def main() -> None:
    harness.python_of("stand-in")  # Installed now, or both threads would do it.
    headings = (
        "model",
        "alone: departures by 1 m (counted from frames)",
        "with it: departures, interventions",
        "the same at 8 frames a second",
    )
    with ThreadPoolExecutor(2) as pool:
        harness.print_table(headings, pool.map(_row, *zip(*_LAPS, strict=True)))


if __name__ == "__main__":
    main()
