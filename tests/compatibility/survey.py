"""The names that the product offers, found by using it, and the files that it stores.

At a release, this adds what the docs show to documented.txt, and keeps those files in a new folder:

    python -m tests.compatibility.survey tests/compatibility/COMMIT
"""

import inspect
import json
import os
import re
import shutil
import sys
import tempfile
from contextlib import ExitStack
from datetime import datetime, timedelta
from pathlib import Path

import typer
from prometheus_client.parser import text_string_to_metric_families

import clonedrive
from clonedrive.api.inputs.keywords import IMPORT_KEYWORDS
from clonedrive.commands.table import build_app
from clonedrive_core.model_file.model import load_model
from clonedrive_core.proving_ground.simulation.car import Car
from clonedrive_core.proving_ground.simulator_client import SimulatorClient, TelemetryEvent
from clonedrive_core.proving_ground.track.layout import Pose
from clonedrive_core.recording.writer import RecordingWriter
from clonedrive_protos import models_pb2, speed_pb2, steering_pb2
from tests.support.models import grey_jpeg, write_model
from tests.support.processes import ROOT, run, run_json
from tests.support.services import Stack, http
from tests.trainer.keras_files.make import HERE, probe_frames

DOCUMENTED = Path(__file__).absolute().with_name("documented.txt")
RECIPE = """extends = "default"
[network]
layers = [{ type = "conv", filters = 4, kernel = 9, stride = 5 }, { type = "dense", units = 8 }]
[training]
epochs = 1
samples_per_epoch = 512
"""


def keys_of(prefix, value):
    yield prefix
    if isinstance(value, dict):
        for key, item in value.items():
            yield from keys_of(f"{prefix}.{key}", item)
    elif isinstance(value, list) and value:
        yield from keys_of(prefix, value[0])


def flags(command, prefix="clonedrive"):
    yield prefix
    for parameter in command.params:
        is_flag = parameter.opts[0].startswith("-")
        variables = parameter.envvar if isinstance(parameter.envvar, list) else [parameter.envvar]
        for name in [*(parameter.opts if is_flag else ["ARGUMENT"]), *variables]:
            if name:
                yield f"{prefix} {name}"
    for name, inner in getattr(command, "commands", {}).items():
        yield from flags(inner, f"{prefix} {name}")


def contracts():
    for file in (models_pb2.DESCRIPTOR, speed_pb2.DESCRIPTOR, steering_pb2.DESCRIPTOR):
        for service in file.services_by_name.values():
            for rpc in service.methods:
                yield f"rpc {rpc.full_name}({rpc.input_type.name}) {rpc.output_type.name}"
        for message in file.message_types_by_name.values():
            for part in (message, *message.nested_types):
                yield from (f"field {f.full_name} = {f.number}, type {f.type}" for f in part.fields)


def write_swerves(folder):
    """A model that goes straight has an excursion here, and then a departure, on any machine."""
    lane_change = [0.23] * 10 + [-0.23] * 10
    out_and_back = lane_change + [-value for value in lane_change]
    writer = RecordingWriter(folder)
    for row, steering in enumerate([*out_and_back, *[0] * 20, *[0.3] * 40]):
        moment = datetime(2024, 5, 1, 12) + timedelta(seconds=row / 10)
        writer.append(moment, [grey_jpeg()] * 3, steering, 0.5, 20)
    return folder


def by_running(held, laps):
    Path("recipe.toml").write_text(RECIPE)
    stack = Stack(held, Path.cwd(), controller=["--step-test=steps.csv"], gateway=["--record=run"])
    server = ["--server", stack.server.address]
    for command in (
        ["inspect", laps],
        ["train", laps, "--recipe=recipe.toml", "--out=trained.onnx"],
        ["tune", laps, "--recipe=recipe.toml", "--trials=1"],
        ["evaluate", "trained.onnx", laps],
        ["evaluate", write_model(Path("straight.onnx")), write_swerves(Path("swerves"))],
        [
            "import",
            HERE / "keras2.h5",
            "--scale=signed",
            "--out=imported.onnx",
            "--recording",
            laps,
        ],
        ["models", "push", "trained.onnx", *server],
        ["models", "push", write_model(Path("other.onnx"), 0.25), "--shadow", *server],
        ["loadtest", "--seconds=0.2", "--recording", laps, *server],
    ):
        yield from keys_of(f"json {command[0]}", run_json(*command))
    lap = ["evaluate", "other.onnx", "--track=winding", "--speed=30"]
    yield from keys_of("json evaluate --track", run_json(*lap))

    car, client = Car(Pose(0, 0, 0)), held.enter_context(SimulatorClient(stack.port))
    while car.time_s < 62:
        client.send(TelemetryEvent(grey_jpeg(), car.speed_mph, car.time_s))
        car.command(0, client.receive().throttle)
        car.advance(0.1)
    yield from keys_of("json identify", run_json("identify", "steps.csv", "--out=plant.json"))
    for route, body in (
        *((route, None) for route in ("healthz", "readyz", "api/cars", "api/services")),
        ("api/speed", {"speed_mph": 9}),
        ("api/models/activate", {"name": "bundled"}),
        ("api/models/rollback", {}),
    ):
        status, text = http(f"{stack.gateway.url}/{route}", body)
        yield from keys_of(f"route /{route} {status}", json.loads(text))
    yield f"route / {http(stack.gateway.url)[0]}"
    for service in (stack.gateway, stack.server, stack.controller):
        text = http(f"http://127.0.0.1:{service.metrics_port}/metrics")[1]
        for family in text_string_to_metric_families(text):
            ours = family.samples if family.name.startswith("clonedrive") else ()
            yield from (f"metric {sample.name} {sorted(sample.labels)}" for sample in ours)
    yield from (f"metric {name}" for name in trainers_metrics())


def trainers_metrics():
    from prometheus_client import REGISTRY

    import clonedrive_trainer.training.progress  # noqa: F401 (registers them)

    return [
        family.name for family in REGISTRY.collect() if family.name.startswith("clonedrive_trainer")
    ]


def python_names():
    def with_keywords(name, thing):
        yield f"python {name}"
        keywords = set(inspect.signature(thing).parameters) if inspect.isfunction(thing) else set()
        if "import_flags" in keywords:
            keywords |= set(IMPORT_KEYWORDS)
        yield from (f"python {name} {word}" for word in keywords - {"self", "import_flags"})

    for name in clonedrive.__all__:
        thing = getattr(clonedrive, name)
        yield from with_keywords(name, thing)
        if inspect.isclass(thing) and not issubclass(thing, Exception):
            members = {*dir(thing), *inspect.get_annotations(thing)}
            for member in (member for member in members if not member.startswith("_")):
                yield from with_keywords(f"{name}.{member}", getattr(thing, member, None))


def survey(laps):
    with ExitStack() as held:
        commands = flags(typer.main.get_command(build_app()))
        return {*commands, *contracts(), *python_names(), *by_running(held, laps)}


def shown_in_docs(names, root):
    """Keep the names whose last word stands in the manual's code. It cites the protos whole."""
    pages = [root / "README.md", *root.glob("docs/*.md"), *root.glob("docs/*.ipynb")]
    text = "\n".join(page.read_text(encoding="utf-8") for page in pages)
    code = " ".join(re.findall(r"```.*?```|`[^`]+`", text, re.DOTALL))
    words = set(re.findall(r"[\w-]+", code))
    words |= {word.removeprefix("--").replace("-", "_") for word in words}  # Flags as keywords.
    for name in names:
        last = re.split(r"[ .]", name)[-1]
        as_flag = "--" + last.removeprefix("CLONEDRIVE_").lower().replace("_", "-")
        is_listed_whole = name.startswith(("rpc", "field", "metric"))
        is_variable = last.startswith("CLONEDRIVE_") and as_flag in words
        if is_listed_whole or is_variable or last in words or last in ("ARGUMENT", "200"):
            yield name


def keep(folder):
    folder.mkdir(parents=True, exist_ok=True)
    run("record", "laps", "--track=winding", "--layout=3", "--laps=1", "--speed=25")
    names = {*DOCUMENTED.read_text().splitlines(), *shown_in_docs(survey(Path("laps")), ROOT)}
    DOCUMENTED.write_text("\n".join(sorted(names)) + "\n")
    (folder / "default.toml").write_text(run("recipes", "default").stdout)
    for name in ("recipe.toml", "trained.onnx", "plant.json"):
        shutil.copy(name, folder)
    shutil.copytree("models", folder / "store", ignore=shutil.ignore_patterns("*.lock"))
    rows = Path("run/driving_log.csv").read_text().splitlines(keepends=True)[20:24]
    (folder / "run/IMG").mkdir(parents=True)
    (folder / "run/driving_log.csv").write_text("".join(rows))
    for name in ("run.json", *(row.split(",")[0] for row in rows)):
        shutil.copy(f"run/{name}", folder / "run" / name)
    steering = load_model(Path("trained.onnx")).predict(probe_frames())
    (folder / "steering.json").write_text(json.dumps(steering.tolist()) + "\n")


if __name__ == "__main__":
    kept = Path(sys.argv[1]).absolute()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        keep(kept)
