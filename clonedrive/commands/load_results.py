"""What `loadtest` prints."""

from collections.abc import Sequence

from clonedrive.output import print_facts, print_json, print_table, tell, warn
from clonedrive_core.plumbing.wording import counted
from clonedrive_server.load_test.capacity import FRAMES_PER_CAR_S, HEADROOM_SHARE
from clonedrive_server.load_test.runner import CARS_DEADLINE_MS, PERCENTILES
from clonedrive_server.load_test.sweep import Run, Sweep

_HEADINGS = (
    *("model", "clients", "rate", "frames/s", "p50 ms", "p99 ms"),
    *("queue", "decode", "network", "readings/s", "given up"),
)


def tell_progress(run: Run) -> None:
    result = run.as_json()
    speed = f"{result['throughput_per_s']:,.0f} frames a second"
    tell([f"{counted(result['clients'], 'client')}: {speed}, p99 {_ms(result['p99_ms'])} ms"])


def print_run(run: Run, as_json: bool) -> None:
    result = run.as_json()
    outcome = run.outcome
    _warn_of_the_generator([run])
    if as_json:
        print_json(result)
        return
    latencies = {name: result[f"{name.replace('.', '')}_ms"] for name in (*PERCENTILES, "max")}
    causes = ", ".join(f"{count} {cause}" for cause, count in outcome.errors.items())
    facts = {
        "answered": f"{result['answered']:,} in {outcome.seconds:.1f} s",
        "throughput": f"{result['throughput_per_s']:,.0f} frames a second",
        **{name: f"{ms:.2f} ms" for name, ms in latencies.items() if ms is not None},
        "errors": causes or "none",
        "given up": f"{outcome.given_up_share:.1%} failed, or took over {CARS_DEADLINE_MS} ms",
        "mean ms": ", ".join(f"{stage} {ms:.2f}" for stage, ms in outcome.stage_ms.items()),
        "model": run.device and f"{run.model}, on {run.device}",
    }
    print_facts({name: words for name, words in facts.items() if words})


def print_sweeps(
    sweeps: Sequence[Sweep], capacities: Sequence[int], max_p99_ms: float | None, as_json: bool
) -> None:
    runs = [run for sweep in sweeps for run in sweep.runs]
    found = list(zip(sweeps, capacities, strict=False))
    _warn_of_the_generator(runs)
    if as_json:
        facts = {
            "capacity_cars" if sweeps[0].has_cars else "capacity_frames_per_s": min(
                capacities, default=None
            ),
            "capacity_by_model": {sweep.model: capacity for sweep, capacity in found},
            "max_p99_ms": max_p99_ms,
        }
        print_json({"runs": [run.as_json() for run in runs]} | (facts if found else {}))
        return
    print_table(_HEADINGS, map(_row, runs))
    for sweep, capacity in found:
        within = f"with p99 within {max_p99_ms:g} ms"
        if sweep.has_cars:
            print(
                f"{sweep.name} can drive {counted(capacity, 'car')} at {FRAMES_PER_CAR_S} frames a"
                f" second each, {within}. That leaves {HEADROOM_SHARE:.0%} of headroom."
            )
        else:
            print(
                f"The server alone answers {capacity:,} frames a second with {sweep.name},"
                f" {within}."
            )


def how_missed(sweeps: Sequence[Sweep], capacities: Sequence[int], max_p99_ms: float) -> str:
    """Return how the limit was missed, or an empty string. A search misses only if none held."""
    outcomes = [run.outcome for sweep in sweeps for run in sweep.runs]
    if all(capacities or [outcome.is_within(max_p99_ms) for outcome in outcomes]):
        return ""
    errors = sum(outcome.errors.total() for outcome in outcomes)
    return f"{errors} errors" if errors else f"p99 is over {max_p99_ms:g} ms"


def _row(run: Run) -> tuple[object, ...]:
    result = run.as_json()
    readings_per_s = run.outcome.road_readings_per_s
    return (
        f"{run.model} ({run.device})" if run.device else run.model,
        result["clients"],
        f"{result['rate_per_s']:g}" if result["rate_per_s"] else "-",
        f"{result['throughput_per_s']:,.0f}",
        _ms(result["p50_ms"]),
        _ms(result["p99_ms"]),
        *(_ms(result["stage_ms"].get(stage)) for stage in ("queue", "decode", "network")),
        "-" if readings_per_s is None else f"{readings_per_s:.1f}",
        f"{result['given_up_share']:.1%}",
    )


def _ms(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}"


def _warn_of_the_generator(runs: Sequence[Run]) -> None:
    if bound := [run.outcome.clients for run in runs if run.outcome.is_generator_bound]:
        words = f"from {counted(min(bound), 'client')} the load generator itself was the limit"
        warn([f"{words}, so the target may take more; run several load tests at once"])
