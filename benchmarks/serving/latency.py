"""From frame to reply, against the one-process designs, with the same network on every side."""

import itertools
import statistics
import threading
import time
import urllib.request
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext

import numpy as np
from websockets.sync.client import connect

from benchmarks import harness
from clonedrive_core.plumbing.network import free_port
from clonedrive_core.proving_ground.simulator_client import SimulatorClient, TelemetryEvent
from clonedrive_server.load_test.targets import load_frames
from clonedrive_trainer.recipe import load_recipe
from tests.support.services import Process, Service

ROUNDS = 6
TURN_S = 1.0
PAUSE_S = 0.015
OURS = "clonedrive"
WATCHED = "clonedrive, live page open"
_WITHOUT_DIRECT_CALLS = (
    "import clonedrive_core.plumbing.rpc.call as call; call.DIRECT_RELEASES = ()"
)


def take_turn(client: SimulatorClient, events: list[bytes], pause_s: float) -> list[float]:
    """Milliseconds for each event. They are packed already: that cost is the simulator's."""
    taken_ms: list[float] = []
    end_s = time.perf_counter() + TURN_S
    while time.perf_counter() < end_s:
        time.sleep(pause_s)
        started_s = time.perf_counter()
        client.socket.sendall(events[len(taken_ms) % len(events)])
        client.receive()
        taken_ms.append(1000 * (time.perf_counter() - started_s))
    return taken_ms


@contextmanager
def watching(gateway: Service) -> Iterator[None]:
    """What an open live page asks for: every frame, and the services' state each second."""
    done = threading.Event()

    def poll() -> None:
        with connect(f"ws://{gateway.address}/api/frames", proxy=None) as frames:
            for turn in itertools.count():
                if done.wait(1 / 60):
                    return
                frames.send("{}")
                frames.recv()
                if turn % 60 == 0:
                    urllib.request.urlopen(f"http://{gateway.address}/api/services").read()

    thread = threading.Thread(target=poll)
    thread.start()
    yield
    done.set()
    thread.join()


def stages_ms(gateway: Service, server: Service, whole_ms: float) -> dict[str, float]:
    def mean_ms(service: Service, name: str, stage: str) -> float:
        total_s, count = (
            service.metric(f"clonedrive_{name}_stage_seconds_{part}", stage=stage)
            for part in ("sum", "count")
        )
        return 1000 * total_s / count

    decode, network = (mean_ms(server, "inference", stage) for stage in ("decode", "network"))
    back_ends, total = (mean_ms(gateway, "gateway", stage) for stage in ("back_ends", "total"))
    return {
        "WebSocket and Socket.IO": whole_ms - total,
        "gateway's own work": total - back_ends,
        "gRPC and the controller": back_ends - decode - network,
        "JPEG decode": decode,
        "network": network,
    }


def compare(recipe: str) -> None:
    model = harness.model_of(recipe)
    with ExitStack() as held:
        gateway, server, _ = held.enter_context(harness.stack(model))
        release = harness.program_of(harness.checkout_of(harness.LAST_RELEASE))
        public_calls = harness.program_of(harness.ROOT, _WITHOUT_DIRECT_CALLS)
        others = {
            "clonedrive, safety driver on": harness.stack(model, "--safety-driver"),
            "clonedrive on eventlet": harness.stack(model, "--worker=eventlet"),
            "clonedrive on grpcio's public streams": harness.stack(model, program=public_calls),
            f"commit {harness.LAST_RELEASE}": harness.stack(model, program=release),
        }
        ports = {OURS: gateway.port, WATCHED: gateway.port}
        ports |= {name: held.enter_context(stack)[0].port for name, stack in others.items()}
        for name, network in (
            ("one process, ONNX Runtime", model),
            ("one process, Keras (stock)", load_recipe(recipe).model_dump_json()),
        ):
            ports[name] = free_port()
            script = [*harness.peer("keras", "one_process"), ports[name], network]
            held.enter_context(Process(script))
            harness.await_port(ports[name])
        clients = {
            n: held.enter_context(SimulatorClient(p, timeout_s=60)) for n, p in ports.items()
        }
        events = [
            clients[OURS].pack(TelemetryEvent(jpeg, 14)) for jpeg in load_frames(harness.LAKE)
        ]

        warm_ups = {name: take_turn(client, events, 0) for name, client in clients.items()}
        taken_ms: dict[tuple[str, float], list[float]] = defaultdict(list)
        for pause_s in (0, PAUSE_S) * ROUNDS:
            for name, client in clients.items():
                with watching(gateway) if name == WATCHED else nullcontext():
                    taken_ms[name, pause_s] += take_turn(client, events, pause_s)
        ours = [
            ms for (name, _), some in taken_ms.items() if name in (OURS, WATCHED) for ms in some
        ]
        stages = stages_ms(
            gateway, server, statistics.mean(ours + warm_ups[OURS] + warm_ups[WATCHED])
        )
        assert gateway.metric("clonedrive_gateway_errors_total") == 0

    def cell(name: str, pause_s: float) -> str:
        median_ms, p99_ms = np.percentile(taken_ms[name, pause_s], [50, 99])
        ratio = median_ms / statistics.median(taken_ms[OURS, pause_s])
        return f"{median_ms:.2f} ms ({ratio:.2f}x), p99 {p99_ms:.1f}"

    rows = ((name, cell(name, 0), cell(name, PAUSE_S)) for name in ports)
    harness.print_table((f"`{recipe}`", "back to back", "15 ms between frames"), rows)
    harness.print_table(("stage", "mean"), ((name, f"{ms:.2f} ms") for name, ms in stages.items()))


if __name__ == "__main__":
    compare("default")
    compare("nvidia-noise")
