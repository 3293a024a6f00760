"""Public models before and after `learn --track`: in the stand-in, and on real frames."""

from pathlib import Path

import clonedrive
from benchmarks import harness, stand_in
from benchmarks.public_models import imported

# The model, where it practises, and the tracks that it is then judged on.
_CASES = (("resizing_lambda", "jungle", ("jungle",)), ("jungle", "lake", ("lake", "jungle")))
_REAL = ("lake-keyboard", "jungle-other")


def measure(name: str, track: str, judged_on: tuple[str, ...]) -> tuple[object, ...]:
    old = imported(name)
    new = harness.RESULTS / f"{name}-practised.onnx"
    flags = "--track", track, "--model", old, "--out", new, "--no-push", "--force"
    took_s = harness.clonedrive("learn", *flags)

    def departures(model: Path) -> list[int]:
        replays = (clonedrive.evaluate(model, harness.RECORDINGS / one).total for one in _REAL)
        laps = (stand_in.lap(model, one, 20)["departures"] for one in judged_on)
        return [*laps, *(scores.departures for scores in replays)]

    changes = zip((*judged_on, *_REAL), departures(old), departures(new), strict=True)
    return (
        f"`{name}`",
        track,
        f"{took_s:.0f} s",
        "; ".join(f"{n}: {a} to {b}" for n, a, b in changes),
    )


if __name__ == "__main__":
    harness.print_table(("model", "practised", "took", "departures"), (measure(*c) for c in _CASES))
