"""On the stand-in: probation, by each way in."""

import json
import math
import shutil
import subprocess
import sys
import tempfile
import urllib.error
import urllib.request
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

import clonedrive
from benchmarks import harness, stand_in
from benchmarks.driving.safety_driver import model_named
from tests.support.models import model_bytes
from tests.support.services import Stack, wait_for

_SPEED_MPH = 20
_LAPS = "--laps=1.7"  # Of the lake: enough for a probation.
_WAYS = ("push", "activate", "page", "folder", "guarded")
_CASES = harness.RECORDINGS.parent / "tools" / "field_cases.py"
_SLOW_MODELS_WORK = 300  # Half a second a frame or more, by the machine.


def _candidates(folder: Path) -> list[Path]:
    made = {
        "nan": model_bytes(math.nan),  # type: ignore[no-untyped-call]
        "slow": model_bytes(work=_SLOW_MODELS_WORK),  # type: ignore[no-untyped-call]
    }
    for name, content in made.items():
        (folder / f"{name}.onnx").write_bytes(content)
    subprocess.run(
        [sys.executable, _CASES, "subtly_bad_models", folder], check=True, capture_output=True
    )
    public = ("full-lock", "krutinpolra", "ainfinum", "qryseymour", "maxritter_lake")
    return [*sorted(folder.glob("*.onnx")), *map(model_named, public)]


def _send(model: Path, way: str, stack: Stack) -> None:
    server = clonedrive.Server(stack.server.address)
    if way == "folder":
        shutil.copy(model, stack.store)
    elif way == "page":
        url = f"{stack.gateway.url}/api/models?name={model.name}&use=steer"
        headers = {"Content-Type": "application/octet-stream"}
        urllib.request.urlopen(urllib.request.Request(url, model.read_bytes(), headers)).close()
    elif way == "activate":
        server.push(model, shadow=True)
        server.activate(model.stem)
    else:
        server.push(model, guarded=way == "guarded")


def _swap(model: Path, way: str, tracks: Sequence[str] = ("lake",)) -> tuple[object, ...]:
    """The departures are the stand-in's own count, over all its laps."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as held:
        stack = Stack(held, Path(folder), serve=[clonedrive.BUNDLED_MODEL])
        harness.set_speed(stack.gateway, _SPEED_MPH)
        server = clonedrive.Server(stack.server.address)
        commands = (stand_in.command(stack.gateway, track, _LAPS) for track in tracks)
        cars = [subprocess.Popen(**command, stdout=subprocess.PIPE) for command in commands]
        distance = "clonedrive_gateway_model_distance_meters_total"
        wait_for(lambda: stack.gateway.metric(distance) > 100 * len(cars), timeout_s=300)
        with suppress(clonedrive.UserError, urllib.error.HTTPError):  # The history says why.
            _send(model, way, stack)
        departures = sum(json.loads(car.communicate()[0])["departures"] for car in cars)
        interventions = stack.gateway.metric("clonedrive_gateway_interventions_total")
        steers = "stays" if server.models()["active"] == model.stem else "out"
        reason = server.history()[-1]["reason"]
    name = f"`{model.stem}`, {' and '.join(tracks)}"
    return name, way, steers, departures, int(interventions), reason


def main() -> None:
    harness.python_of("stand-in")
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(2) as pool:
        swaps = [
            pool.submit(_swap, model, way) for model in _candidates(Path(scratch)) for way in _WAYS
        ]
        swaps += [
            pool.submit(_swap, model_named("qryseymour"), way, ("lake", "jungle")) for way in _WAYS
        ]
        headings = "model", "way in", "outcome", "departures", "interventions", "last event"
        harness.print_table(headings, (swap.result() for swap in swaps))


if __name__ == "__main__":
    main()
