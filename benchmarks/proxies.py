"""The speed of replay and of the built-in track, beside real time; and of the bundled model."""

import subprocess
import time

import cv2

from benchmarks import harness
from benchmarks.recipes import inference_ms
from clonedrive import BUNDLED_MODEL
from proving_ground.track.circuit import Circuit
from proving_ground.track.expert import expert_command
from recording.reader import open_recording


def rendered_per_s() -> float:
    cv2.setNumThreads(1)
    circuit, frames, rendering_s = Circuit(), 0, 0.0
    while not circuit.laps:
        started_s = time.perf_counter()
        circuit.view()
        rendering_s += time.perf_counter() - started_s
        frames += 1
        circuit.car.command(*expert_command(circuit, 25))
        circuit.advance(0.05)
    return frames / rendering_s


def main() -> None:
    path, started_s = harness.RECORDINGS / "lake-keyboard", time.perf_counter()
    subprocess.run(
        [*harness.CLONEDRIVE, "evaluate", "bundled", path], check=True, capture_output=True
    )
    took_s, recording = time.perf_counter() - started_s, open_recording(path)
    frames = [frame for _, frame in recording.sample_frames(1000)]
    rows = {
        "`evaluate`, start-up included": f"{recording.step_s.sum() / took_s:.0f} times real time",
        "rendering the built-in track, one core": f"{rendered_per_s():.0f} frames a second",
        "the bundled model, one core": f"{inference_ms(BUNDLED_MODEL, frames):.2f} ms a frame",
    }
    harness.print_table(("what", "speed"), rows.items())


if __name__ == "__main__":
    main()
