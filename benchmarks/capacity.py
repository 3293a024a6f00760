"""How many cars at 20 frames a second the whole stack holds, and what happens past that."""

from benchmarks import harness
from clonedrive import BUNDLED_MODEL
from inference_server.load_test.runner import run_load
from inference_server.load_test.targets import GatewayTarget, load_frames

CARS, FRAMES_PER_S, SECONDS = (10, 20, 30, 35, 40, 50, 80), 20, 8


def main() -> None:
    jpegs, rows = load_frames(harness.LAKE), []
    with harness.stack(BUNDLED_MODEL) as (gateway, _, _):
        for cars in CARS:
            outcome = run_load(
                GatewayTarget(gateway.address), jpegs, cars, SECONDS, cars * FRAMES_PER_S
            )
            result = outcome.as_json()
            latencies = (f"{result[mark]:.1f} ms" for mark in ("p50_ms", "p99_ms"))
            each = f"{result['throughput_per_s'] / cars:.1f}"
            rows.append((cars, each, *latencies, result["errors_by_cause"] or "none"))
    harness.print_table(("cars", "frames a second each", "p50", "p99", "errors"), rows)


if __name__ == "__main__":
    main()
