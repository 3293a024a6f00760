"""A public model of the jungle, before and after it practises the lake with no recording."""

import clonedrive
from benchmarks import harness
from benchmarks.public_models import imported

_REAL = ("lake-keyboard", "jungle-other")


def main() -> None:
    models = {"old": imported("jungle"), "new": harness.RESULTS / "jungle-practised.onnx"}
    laps = clonedrive.learn(models["old"], out=models["new"], track="lake", force=True)["laps"]
    rows = []
    for age, model in models.items():
        replays = (clonedrive.evaluate(model, harness.RECORDINGS / name).total for name in _REAL)
        in_laps = (lap[age]["departures"] for lap in laps)
        rows.append((age, *in_laps, *(scores.departures for scores in replays)))
    harness.print_table(("departures", *(lap["new"]["track"] for lap in laps), *_REAL), rows)


if __name__ == "__main__":
    main()
