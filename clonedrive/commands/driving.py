"""`up`, `demo` and `car`: the whole stack, and a car to go with it."""

import tempfile
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from clonedrive import options
from clonedrive.commands.services import check_new_step_test
from clonedrive.options import flag
from clonedrive.output import out, print_facts
from plumbing import network
from plumbing.errors import UserError
from plumbing.files import read_bytes
from plumbing.lifecycle import StopRequest, start_logging
from plumbing.network import LOOPBACK

if TYPE_CHECKING:
    from clonedrive.stack import Stack
    from proving_ground.track.circuit import Circuit

_KERAS_SUFFIXES = (".h5", ".hdf5", ".keras", ".json")
_DEMO_SPEED_MPH = {"gentle": 25.0, "winding": 10.0}


def up(
    model: options.Model = None,
    models: options.Models = None,
    speed: options.Speed = options.DEFAULT_SPEED_MPH,
    gateway_port: options.GatewayPort = network.GATEWAY_PORT,
    grpc_port: options.GrpcPort = network.INFERENCE_PORT,
    record: options.Record = None,
    host: options.Host = LOOPBACK,
    token: options.Token = None,
    device: options.Device = "auto",
    worker: options.Worker = "threads",
    plant: options.Plant = "measured",
    tuning: options.Tuning = "auto",
    kp: options.Kp = None,
    ki: options.Ki = None,
    slow_for_curves: options.SlowForCurves = False,
    step_test: options.StepTest = None,
    crop: options.Crop = None,
    color: options.Color = None,
    blur: options.Blur = 0,
    scale: options.Scale = None,
) -> None:
    """Start all three services, ready for the simulator's autonomous mode."""
    stop = StopRequest()
    from clonedrive.stack import Ports, Stack, default_store

    with ExitStack() as held:
        ports = Ports.around(host, gateway_port, grpc_port)
        model = _servable(model, held, crop, color, blur, scale)
        _check_controller_files(plant, step_test)
        gains = {"plant": plant, "tuning": tuning, "kp": kp, "ki": ki}
        stack = Stack(
            host,
            ports,
            models or held.enter_context(default_store(grpc_port)),
            model,
            step_test,
            token,
            server_flags={"device": device},
            controller_flags={"speed": speed, "slow_for_curves": slow_for_curves, **gains},
            gateway_flags={"worker": worker, "record": record},
        )
        _start(stack, held, stop, "Start the simulator in autonomous mode. Ctrl-C stops.")
        stop.wait()


def demo(
    model: options.Model = None,
    speed: Annotated[
        float | None,
        flag("--speed", "By default 25 if gentle, 10 if winding.", min=0, max=30, metavar="MPH"),
    ] = None,
    track: options.Track = "gentle",
    layout: options.Layout = 0,
    reverse: options.Reverse = False,
    laps: options.Laps = None,
    fast: options.Fast = False,
    delay: options.Delay = 0.0,
    models: options.Models = None,
    gateway_port: options.GatewayPort = network.GATEWAY_PORT,
    grpc_port: options.GrpcPort = network.INFERENCE_PORT,
    record: options.Record = None,
    plant: options.Plant = "measured",
    slow_for_curves: options.SlowForCurves = False,
    step_test: options.StepTest = None,
) -> None:
    """Start the services, and a car that laps the built-in track."""
    stop = StopRequest()
    from clonedrive.stack import Ports, Stack, default_store
    from proving_ground.track.circuit import Circuit

    with ExitStack() as held:
        ports = Ports.around(LOOPBACK, gateway_port, grpc_port)
        model = _servable(model, held)
        _check_controller_files(plant, step_test)
        speed = _DEMO_SPEED_MPH[track] if speed is None else speed
        stack = Stack(
            LOOPBACK,
            ports,
            models or held.enter_context(default_store(grpc_port)),
            model,
            step_test,
            controller_flags={"speed": speed, "slow_for_curves": slow_for_curves, "plant": plant},
            gateway_flags={"record": record},
        )
        _start(
            stack,
            held,
            stop,
            f"A car laps the {track} track: watch it on the live page. Ctrl-C stops.",
        )
        _lap(Circuit(track, layout, reverse, delay), LOOPBACK, gateway_port, laps, fast, stop)


def car(
    gateway: Annotated[
        str, flag("--gateway", "Where to connect.", metavar="HOST:PORT")
    ] = f"{LOOPBACK}:{network.GATEWAY_PORT}",
    track: options.Track = "gentle",
    layout: options.Layout = 0,
    reverse: options.Reverse = False,
    laps: options.Laps = None,
    fast: options.Fast = False,
    delay: options.Delay = 0.0,
) -> None:
    """Connect a car on the built-in track to a running gateway."""
    stop = StopRequest()
    from proving_ground.track.circuit import Circuit

    start_logging("car")
    host, port = network.split_address(gateway)
    _lap(Circuit(track, layout, reverse, delay), host, port, laps, fast, stop)


def _start(stack: "Stack", held: ExitStack, stop: StopRequest, what_next: str) -> None:
    start_logging("up")
    supervisor = stack.supervisor(stop)
    held.enter_context(supervisor.running())
    keeper = threading.Thread(target=supervisor.keep_alive, name="supervisor")
    keeper.start()
    held.callback(keeper.join)
    held.callback(stop.set)
    if not stop.is_set:
        out.print("ready", style="bold green")
        print_facts(stack.addresses())
        out.print(what_next)


def _lap(
    circuit: "Circuit", host: str, port: int, laps: int | None, fast: bool, stop: StopRequest
) -> None:
    import cv2

    from proving_ground.track.lapping import drive_laps

    cv2.setNumThreads(1)  # The other cores are the stack's.
    for lap in drive_laps(circuit, port, host, real_time=not fast, should_stop=lambda: stop.is_set):
        out.print(
            f"lap {lap.number}: {lap.seconds:.1f} s, {lap.departures} departures,"
            f" {lap.speed_mean_mph:.1f} mph, at most {lap.offset_max_m:.2f} m off centre"
        )
        if lap.number == laps:
            return


def _servable(
    model: Path | None,
    held: ExitStack,
    crop: str | None = None,
    color: options.Color = None,
    blur: int = 0,
    scale: options.Scale = None,
) -> Path | None:
    """An ONNX file, checked before any service starts. A Keras file is imported first."""
    if model is None:
        return None
    model = options.model_path(model)
    if model.suffix.lower() not in _KERAS_SUFFIXES:
        from model_file.contract import MAX_MODEL_BYTES, BadModelError, check_contract

        try:
            check_contract(read_bytes(model, MAX_MODEL_BYTES))
        except BadModelError as error:
            raise UserError(f"{model} is no steering model: {error}") from error
        return model

    from trainer.keras_import.importer import KerasModel
    from trainer.keras_import.preprocessing import Preprocessing, parse_crop

    keras, preprocessing = KerasModel(model), Preprocessing(parse_crop(crop), color, blur, scale)
    if hint := keras.missing_flags(preprocessing):
        raise UserError(hint)
    imported = Path(held.enter_context(tempfile.TemporaryDirectory())) / f"{model.stem}.onnx"
    imported.write_bytes(keras.to_onnx(preprocessing))
    return imported


def _check_controller_files(plant: str, step_test: Path | None) -> None:
    from controller.plant import load_plant

    load_plant(plant)
    if step_test:
        check_new_step_test(step_test)
