"""The inference server against Triton, with 8 clients, on `nvidia-noise`."""

import os
import statistics
import sysconfig
import time
from collections import Counter, defaultdict
from contextlib import ExitStack

import grpc
import numpy as np
from open_inference.grpc.protocol import ModelInferRequest, ModelReadyRequest
from open_inference.grpc.service import GRPCInferenceServiceStub

from benchmarks import harness
from inference_server.load_test.runner import Outcome, Target, run_load
from inference_server.load_test.targets import ServerTarget, load_frames
from plumbing.network import LOOPBACK, free_port

CLIENTS, ROUNDS, TURN_S = 8, 5, 3


class OpenInference:
    """One client for both servers. It is its own connection, as gRPC calls are thread-safe."""

    def __init__(self, address: str) -> None:
        self._stub = GRPCInferenceServiceStub(grpc.insecure_channel(address))
        while not self._stub.ModelReady(ModelReadyRequest(name="steering")).ready:
            time.sleep(0.2)

    def connect(self) -> "OpenInference":
        return self

    def call(self, jpeg: bytes) -> None:
        image = ModelInferRequest.InferInputTensor(name="image", datatype="BYTES", shape=[1, 1])
        raw = len(jpeg).to_bytes(4, "little") + jpeg
        request = ModelInferRequest(model_name="steering", inputs=[image], raw_input_contents=[raw])
        self.steering = np.frombuffer(self._stub.ModelInfer(request).raw_output_contents[0], "<f4")

    def close(self) -> None:
        """The channel outlives a turn."""

    def hidden_errors(self) -> Counter[str]:
        return Counter()


def main() -> None:
    model, jpegs, port = harness.model_of("nvidia-noise"), load_frames(harness.LAKE), free_port()
    outcomes: dict[str, list[Outcome]] = defaultdict(list)
    with ExitStack() as held:
        server = held.enter_context(harness.service("serve", model))
        # Triton embeds Python, and must find this one's library before the system's.
        environment = os.environ | {"LD_LIBRARY_PATH": sysconfig.get_config_var("LIBDIR")}
        command = [*harness.peer("triton", "triton_server"), port, model]
        held.enter_context(
            harness.running(command, env=environment | {"ORT_DISABLE_TELEMETRY": "1"})
        )
        harness.await_port(port)
        time.sleep(10)  # It opens the port before it knows of the model.
        triton, ours = OpenInference(f"{LOOPBACK}:{port}"), OpenInference(server.address)
        for one in (triton, ours):
            one.call(jpegs[0])
        np.testing.assert_allclose(triton.steering, ours.steering, atol=0.01)
        targets: dict[str, Target] = {
            "Triton (PyTriton)": triton,
            "clonedrive, Open Inference Protocol": ours,
            "clonedrive, streams": ServerTarget(server.address),
        }
        for _ in range(ROUNDS):
            for name, target in targets.items():
                outcomes[name].append(run_load(target, jpegs, CLIENTS, TURN_S))

    rates = {
        name: statistics.median(len(one.latency_ms) / one.seconds for one in turns)
        for name, turns in outcomes.items()
    }
    rows = []
    for name, turns in outcomes.items():
        p50, p99 = np.percentile(np.concatenate([one.latency_ms for one in turns]), [50, 99])
        rate = f"{rates[name]:.0f} ({rates[name] / rates['Triton (PyTriton)']:.1f}x)"
        rows.append(
            (name, rate, f"{p50:.1f} ms", f"{p99:.1f} ms", sum(o.errors.total() for o in turns))
        )
    harness.print_table(("server", "frames a second", "p50", "p99", "errors"), rows)


if __name__ == "__main__":
    main()
