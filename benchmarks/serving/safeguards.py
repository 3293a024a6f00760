"""On the stand-in's lake: guarded rollouts, and learning from the safety driver's interventions.

The model that is learned here is thrown away. Nothing that ships is trained on the stand-in.
"""

import math
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import clonedrive
from benchmarks import harness, stand_in
from benchmarks.driving.safety_driver import model_named
from tests.support.models import model_bytes
from tests.support.services import Process, wait_for

_SPEED_MPH = 20
_LAPS_TO_LEARN_FROM = 3
_SLOW_MODELS_WORK = 300  # Half a second a frame or more, by the machine.


def _candidates(folder: Path) -> list[Path]:
    made = {
        "nan": model_bytes(math.nan),  # type: ignore[no-untyped-call]
        "slow": model_bytes(work=_SLOW_MODELS_WORK),  # type: ignore[no-untyped-call]
    }
    for name, content in made.items():
        (folder / f"{name}.onnx").write_bytes(content)
    public = map(model_named, ("full-lock", "krutinpolra", "qryseymour", "maxritter_lake"))
    return [*(folder / f"{name}.onnx" for name in made), *public]


def _rollout(model: Path) -> tuple[object, ...]:
    with harness.stack(clonedrive.BUNDLED_MODEL) as (gateway, service, _):
        harness.set_speed(gateway, _SPEED_MPH)
        server = clonedrive.Server(service.address)

        def distance_m() -> float:
            return gateway.metric("clonedrive_gateway_model_distance_meters_total")

        car = stand_in.command(gateway, "lake", "--laps=3")
        with Process(car["args"], env=car["env"]):
            wait_for(lambda: distance_m() > 100, timeout_s=300)
            pushed_at_m = distance_m()
            try:
                server.push(model, guarded=True)
                wait_for(lambda: server.models()["rollout"]["step"] not in ("shadow", "trial"), 600)
            except clonedrive.UserError:
                pass  # It was refused at once, as the history says.
            taken_m = distance_m() - pushed_at_m
        last = server.history()[-1]
        departures = gateway.metric("clonedrive_gateway_departures_total")
    return f"`{model.stem}`", last["outcome"], f"{taken_m:,.0f} m", int(departures), last["reason"]


def _learning(folder: Path) -> tuple[object, ...]:
    poor = model_named("krutinpolra")
    run = folder / "run"
    with harness.stack(poor, "--safety-driver", f"--record={run}") as (gateway, _, _):
        harness.set_speed(gateway, _SPEED_MPH)
        car = stand_in.command(gateway, "lake", f"--laps={_LAPS_TO_LEARN_FROM}")
        subprocess.run(**car, check=True, capture_output=True)
        interventions = gateway.metric("clonedrive_gateway_interventions_total")
    result = clonedrive.learn(poor, run, folder / "learned.onnx")
    models = poor, Path(result["model"])
    before, after = (stand_in.lap(model, "lake", _SPEED_MPH)["departures"] for model in models)
    return int(interventions), before, after, result["outcome"]


def main() -> None:
    harness.python_of("stand-in")
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(1) as beside:
        learning = beside.submit(_learning, Path(scratch))
        harness.print_table(
            ("pushed", "outcome", "after", "departures", "reason"),
            map(_rollout, _candidates(Path(scratch))),
        )
        harness.print_table(
            ("interventions", "departures alone, before", "after", "`learn`'s verdict"),
            [learning.result()],
        )


if __name__ == "__main__":
    main()
