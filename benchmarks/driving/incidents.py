"""Incidents on the stand-in: who gets through them, whether their causes are right, and learning.

The model that is learned here is thrown away. Nothing that ships is trained on the stand-in.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
from websockets.sync.client import connect

import clonedrive
from benchmarks import harness, stand_in
from benchmarks.driving.safety_driver import model_named
from tests.support.processes import run_json
from tests.support.services import Stack

_KEPT = harness.RESULTS / "incidents"
_HELPED = "--safety-driver"
_CULPRITS = (("krutinpolra", "lake"), ("ainfinum", "lake"), ("tmssmith", "jungle"))
_LAPPERS = {
    "lake": ("qryseymour", "maxritter_lake", "bagglebob", "jaxanc_lake", "zhaozh10", "aravindadp"),
    "jungle": ("zhaozh10", "aravindadp", "antoniasophia", "jaxanc_jungle", "maxritter_jungle"),
}
_TIMED_INCIDENTS = 20
_METRES_BETWEEN_FAULTS = 130.0
_DISTANCE = "clonedrive_gateway_model_distance_meters_total"


@contextmanager
def _stack(model: Path, incidents: Path, speed_mph: int, *flags: str) -> Iterator[Stack]:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as held:
        stack = Stack(held, Path(folder), serve=[model], gateway=["--incidents", incidents, *flags])
        harness.set_speed(stack.gateway, speed_mph)
        yield stack
        time.sleep(2)  # The last incident is being written.


def _incidents_of(
    name: str,
    model: Path,
    track: str,
    gateway_flags: Sequence[str] = (),
    car_flags: Sequence[str] = (),
    speed_mph: int = 20,
    meddle: Callable[[Stack], None] | None = None,
) -> Path:
    """A drive takes minutes, so its incidents are kept."""
    folder = _KEPT / name
    if not folder.exists():
        with _stack(model, folder, speed_mph, *gateway_flags) as stack:
            command = stand_in.command(stack.gateway, track, *car_flags, run_off_m=1)
            with subprocess.Popen(**command, stdout=subprocess.DEVNULL) as car:
                due_m = _METRES_BETWEEN_FAULTS
                while meddle and car.poll() is None:
                    if stack.gateway.metric(_DISTANCE) > due_m:
                        meddle(stack)
                        due_m = stack.gateway.metric(_DISTANCE) + _METRES_BETWEEN_FAULTS
                    time.sleep(0.2)
    return folder


def _passed(models: Sequence[Path], folder: Path) -> str:
    results = [clonedrive.replay_incidents(model, folder) for model in models]
    passed = [result["passed"] for result in results]
    judged = sum(result["passed"] + result["failed"] for result in results)
    words = f"{sum(passed)} of {judged}"
    return f"{words}; the worst {min(passed)} of {judged // len(models)}" if models[1:] else words


def _replay_row(name: str, track: str, is_helped: bool) -> tuple[object, ...]:
    culprit = model_named(name)
    flags = [_HELPED] if is_helped else []
    folder = _incidents_of(
        f"{name}-helped" if is_helped else name, culprit, track, flags, ["--laps=2"]
    )
    lappers = [clonedrive.BUNDLED_MODEL, *map(model_named, _LAPPERS[track])]
    kind = "interventions" if is_helped else "departures"
    count = len(clonedrive.list_incidents(folder))
    return (
        f"`{name}`'s {kind}, {track}",
        count,
        _passed([culprit], folder),
        _passed(lappers, folder),
    )


def _replay() -> None:
    with ThreadPoolExecutor(2) as pool:
        rows = [
            pool.submit(_replay_row, *who, helped) for who in _CULPRITS for helped in (False, True)
        ]
        headings = "incidents", "count", "passed by their model", "by models that lap"
        harness.print_table(headings, (row.result() for row in rows))


def _time() -> None:
    model = model_named("qryseymour")
    folders = sorted(_KEPT.glob("[ak]*/2*"))[:_TIMED_INCIDENTS]
    with tempfile.TemporaryDirectory() as scratch:
        replay_s = harness.clonedrive("evaluate", model, *folders, cwd=scratch)
        lap_s = harness.clonedrive("evaluate", model, "--track=lake", cwd=scratch)
    print(f"{len(folders)} incidents take {replay_s:.1f} s, and a lap's grade {lap_s:.1f} s.\n")


def _rescaled(formula: str) -> Path:
    path = _KEPT / f"times{formula[2:]}.onnx"
    clonedrive.import_model("bundled", path, output_scale=formula, force=True)
    return path


def _pause_the_server(stack: Stack) -> None:
    server = psutil.Process(stack.server.popen.pid)
    server.suspend()
    time.sleep(6)  # Each frame waits for its deadline.
    server.resume()


def _steer_off(stack: Stack) -> None:
    def departures() -> int:
        return stack.gateway.log.count("departure after")

    before = departures()
    until_s = time.monotonic() + 10
    with connect(f"ws://{stack.gateway.address}/api/wheel", proxy=None) as wheel:
        while departures() == before and time.monotonic() < until_s:
            wheel.send(json.dumps({"car": 1, "steering": 0.2}))
            wheel.recv()
            time.sleep(0.02)


def _cause_row(cause: str, track: str) -> tuple[object, ...]:
    name = f"planted-{cause}-{track}"
    good = clonedrive.BUNDLED_MODEL
    if cause == "lag":
        folder = _incidents_of(name, good, track, ["--no-lag-compensation"], ["--fps=5"], 30)
    elif cause == "service":
        folder = _incidents_of(name, good, track, ["--deadline-ms=250"], meddle=_pause_the_server)
    elif cause == "person":
        folder = _incidents_of(name, good, track, meddle=_steer_off)
    else:
        model = _rescaled("y*0.15" if cause == "too_little" else "y*-0.5")
        folder = _incidents_of(name, model, track)
    found = Counter(incident["cause"] for incident in clonedrive.list_incidents(folder))
    right = found.pop(cause, 0)
    return cause, track, f"{right} of {right + found.total()}", dict(found) or ""


def _causes() -> None:
    causes = "too_little", "wrong_way", "lag", "service", "person"
    rows = (_cause_row(cause, track) for cause in causes for track in ("lake", "jungle"))
    harness.print_table(("planted", "track", "named", "the others"), rows)


def _learning() -> None:
    poor = model_named("krutinpolra")
    with tempfile.TemporaryDirectory() as scratch:
        incidents = Path(scratch, "incidents")
        with _stack(poor, incidents, 20, _HELPED) as stack:
            three_laps = stand_in.command(stack.gateway, "lake", "--laps=3")
            subprocess.run(**three_laps, check=True, capture_output=True)
            time.sleep(2)
            learning = "learn", "--guarded", "--server", stack.server.address
            patiently = {"cwd": scratch, "timeout_s": 3600}
            learned = run_json(*learning, **patiently)  # type: ignore[no-untyped-call]
            server = clonedrive.Server(stack.server.address)
            if "rollout" in learned:
                subprocess.run(**three_laps, check=True, capture_output=True)
            rollout = server.models().get("rollout") or {}
        models = poor, Path(scratch, learned["model"])
        departures = [stand_in.lap(model, "lake", 20)["departures"] for model in models]
    passed = [learned["incidents"][age]["passed"] for age in ("old", "new")]
    harness.print_table(
        ("learned from", "held out", "passed: old, new", "verdict", "rollout", "departures alone"),
        [
            (
                learned["incidents_learned_from"],
                sum(learned["incidents"]["new"].values()),
                passed,
                learned["outcome"],
                f"{rollout.get('step')}: {rollout.get('reason')}",
                departures,
            )
        ],
    )


PARTS = {"replay": _replay, "time": _time, "causes": _causes, "learning": _learning}

if __name__ == "__main__":
    harness.python_of("stand-in")
    _KEPT.mkdir(parents=True, exist_ok=True)
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
