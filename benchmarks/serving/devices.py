"""Each device that this machine has, beside its CPU. `.ci/gpu` runs this, with no network."""

import statistics
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import torch

import clonedrive
from benchmarks import harness
from benchmarks.serving.clients import bare_rate_per_s, batched_rate_per_s
from benchmarks.serving.swaps import Swapper
from clonedrive_core.model_file.devices import installed_gpus, is_software, open_session
from clonedrive_core.plumbing.choices import Device, TrainingDevice
from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.recording.frames import decode_frame
from clonedrive_server.load_test.runner import run_load
from clonedrive_server.load_test.targets import ServerTarget, load_frames
from tests.support.services import wait_for

RECIPES = ("default", "nvidia-noise", "resnet18")
TURN_S = 3
BATCH_FRAMES = 16
TIMED_FRAMES = 15
SWAPS = 10
BETWEEN_SWAPS_S = 0.5  # Or on a quick machine all would fall in the load's warm-up.
PATIENT = "--deadline-ms=10000"

Row = tuple[str, str, str]


def usable_devices() -> Iterator[tuple[Device, str]]:
    """Yield each, with why it cannot be used, if so."""
    yield "cpu", ""
    for device in installed_gpus():
        try:
            open_session(clonedrive.BUNDLED_MODEL.read_bytes(), device)
            yield device, ""
        except UserError as error:
            yield device, str(error)


def in_process(model: Path, device: Device, frames: np.ndarray) -> Iterator[Row]:
    sessions = [open_session(model.read_bytes(), each) for each in ("cpu", device)]
    wanted, found = (session.run(None, {"image": frames})[0] for session in sessions)
    if device != "cpu":
        yield f"`{model.stem}`: off the CPU's answer by", device, f"{abs(found - wanted).max():.1g}"
    taken_ms = []
    for frame in frames[:TIMED_FRAMES]:
        started_s = time.perf_counter()
        sessions[1].run(None, {"image": frame[np.newaxis]})
        taken_ms.append(1000 * (time.perf_counter() - started_s))
    yield f"`{model.stem}`: one frame", device, f"{statistics.median(taken_ms):.2f} ms"


def under_load(model: Path, device: str, jpegs: list[bytes]) -> Row:
    with harness.server(model, f"--device={device}", PATIENT) as server:
        models = clonedrive.Server(server.address).models
        wait_for(lambda: "being measured" not in models()["device_note"], timeout_s=60)
        rate = batched_rate_per_s(server.address, jpegs, TURN_S, BATCH_FRAMES)
        chosen = f" (on {models()['device']})" if device == "auto" else ""
    return f"`{model.stem}`: the server under load", device, f"{rate:,.0f} frames a second{chosen}"


def swaps(device: Device, jpegs: list[bytes]) -> Row:
    with harness.server(f"--device={device}", PATIENT) as server, ThreadPoolExecutor(1) as pool:
        done = threading.Event()
        load = pool.submit(run_load, ServerTarget(server.address), jpegs, 4, 300, None, done)
        swapper = Swapper(server.address)
        try:
            for _ in range(SWAPS):
                time.sleep(BETWEEN_SWAPS_S)
                swapper.swap()
        finally:
            done.set()
        outcome = load.result()
    return (
        f"{SWAPS} swaps under load",
        device,
        f"{outcome.errors.total()} of {len(outcome.latency_ms):,} frames failed",
    )


def training(device: TrainingDevice, folder: Path) -> Iterator[Row]:
    trained = clonedrive.train(folder / "laps", folder / f"{device}.onnx", device=device)
    yield "`train`", device, f"{trained['seconds']:.0f} s; {trained['laps'][0]['grade']}"
    learned = clonedrive.learn(
        folder / "timid.onnx", out=folder / f"{device}-2.onnx", track="lake", device=device
    )
    old, new = (learned["laps"][0][age]["grade"] for age in ("old", "new"))
    yield "`learn --track lake`", device, f"{learned['seconds']:.0f} s; from `{old}` to `{new}`"


def rows(folder: Path) -> Iterator[Row]:
    jpegs = load_frames(None)
    frames = np.stack([decode_frame(jpeg) for jpeg in jpegs[:BATCH_FRAMES]])
    devices: list[Device] = []
    for device, fault in usable_devices():
        if fault or is_software(device):
            yield "the device", device, one_line(fault) or "only a software driver"
        if not fault:
            devices.append(device)
    yield (
        "decoding alone, the limit",
        "cpu",
        f"{bare_rate_per_s(None, jpegs, TURN_S):,.0f} frames a second",
    )
    for model in (harness.untrained(recipe, folder) for recipe in RECIPES):
        # A software driver takes seconds a frame for the larger networks.
        fit = [device for device in devices if model.stem == "default" or not is_software(device)]
        for device in fit:
            yield from in_process(model, device, frames)
        for chosen in (*fit, "auto"):
            yield under_load(model, chosen, jpegs)
    for device in devices:
        yield swaps(device, jpegs)

    harness.clonedrive("record", folder / "laps", "--track=lake", "--laps=1")
    clonedrive.import_model("bundled", folder / "timid.onnx", output_scale="y*0.2")
    yield from training("cpu", folder)
    if torch.cuda.is_available():
        yield from training("cuda", folder)
    else:
        yield "`train` and `learn`", "cuda", "torch finds no GPU"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        harness.print_table(("", "device", "result"), list(rows(Path(scratch))))
