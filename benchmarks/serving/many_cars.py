"""The whole stack with many cars: its rate beside its peers, and whether its capacity is true.

The cars are no load test's, so they are judged, and kept in the flight recorder.
"""

import os
import selectors
import statistics
import time
from collections import defaultdict
from contextlib import ExitStack

import numpy as np

from benchmarks import harness
from clonedrive.bundled import BUNDLED_MODEL
from clonedrive_core.plumbing.network import LOOPBACK
from clonedrive_core.proving_ground.simulator_client import SimulatorClient, TelemetryEvent
from clonedrive_core.recording.reader import open_recording
from clonedrive_server.load_test.capacity import FRAMES_PER_CAR_S
from clonedrive_server.load_test.runner import run_load
from clonedrive_server.load_test.targets import GatewayTarget
from tests.support.ports import free_port
from tests.support.processes import run_json
from tests.support.services import Process, Service

CARS = 64
ROUNDS = 7
WARM_UP_S = 4
TURN_S = 4
OURS = "clonedrive"
_FIRST_ROW = 100
_ROWS = 600  # In the order driven, so that the road monitor sees one road.


def rate_per_s(port: int, jpegs: list[bytes]) -> float:
    """Each car sends as soon as it is answered. One thread plays them all, as that is cheapest."""
    with ExitStack() as held:
        cars = [held.enter_context(SimulatorClient(port, timeout_s=60)) for _ in range(CARS)]
        events = [cars[0].pack(TelemetryEvent(jpeg, 15, wheel=0)) for jpeg in jpegs]
        selector = held.enter_context(selectors.DefaultSelector())
        sent = dict.fromkeys(cars, 0)
        for car in cars:
            car.skip_until("3")
            car.socket.sendall(events[0])
            selector.register(car.socket, selectors.EVENT_READ, car)

        def answered_in(seconds: float) -> int:
            before = sum(sent.values())
            end_s = time.perf_counter() + seconds
            while time.perf_counter() < end_s:
                for key, _ in selector.select(1):
                    key.data.receive()
                    sent[key.data] += 1
                    key.data.socket.sendall(events[sent[key.data] % len(events)])
            return sum(sent.values()) - before

        answered_in(WARM_UP_S)
        return answered_in(TURN_S) / TURN_S


def compare(jpegs: list[bytes]) -> None:
    release = harness.program_of(harness.checkout_of(harness.LAST_RELEASE))
    with ExitStack() as held:
        stacks = {
            OURS: harness.stack(BUNDLED_MODEL),
            "clonedrive, with no flight recorder": harness.stack(
                BUNDLED_MODEL, "--max-incidents-mb=0"
            ),
            f"commit {harness.LAST_RELEASE}": harness.stack(BUNDLED_MODEL, program=release),
        }
        ports = {name: held.enter_context(stack)[0].port for name, stack in stacks.items()}
        port = ports["one process, ONNX Runtime"] = free_port()
        held.enter_context(Process([*harness.peer("keras", "one_process"), port, BUNDLED_MODEL]))
        harness.await_port(port)
        rates = defaultdict(list)
        for name, port in list(ports.items()) * ROUNDS:
            rates[name].append(rate_per_s(port, jpegs))

    def row(name: str) -> tuple[str, ...]:
        ratios = np.divide(rates[OURS], rates[name])
        spread = f"{np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f})"
        return name, f"{statistics.median(rates[name]):,.0f}", spread

    harness.print_table((f"{CARS} cars", "frames a second", "ours is, times"), map(row, rates))


def check_capacity(gateway: Service, server: Service, jpegs: list[bytes]) -> None:
    os.environ["CLONEDRIVE_GATEWAY"] = gateway.address
    searching = "loadtest", "--find-capacity", "--recording", harness.LAKE
    cars = run_json(*searching, apart=True)["capacity_cars"]  # type: ignore[no-untyped-call]
    readings = "clonedrive_inference_road_readings_total"
    before = server.metric(readings)
    target = GatewayTarget(f"{LOOPBACK}:{gateway.port}", is_test=False)
    outcome = run_load(target, jpegs, cars, 20, cars * FRAMES_PER_CAR_S)
    readings_per_s = (server.metric(readings) - before) / cars / outcome.seconds
    print(
        f"The search names {cars} cars. So many ordinary ones have a p99 of"
        f" {outcome.as_json()['p99_ms']:.1f} ms, {outcome.errors.total()} errors, and"
        f" {readings_per_s:.1f} road readings a second each."
    )


def main() -> None:
    recording = open_recording(harness.LAKE)
    jpegs = [recording.jpeg(row) or b"" for row in range(_FIRST_ROW, _FIRST_ROW + _ROWS)]
    compare(jpegs)
    with harness.stack(BUNDLED_MODEL) as (gateway, server, _):
        check_capacity(gateway, server, jpegs)


if __name__ == "__main__":
    main()
