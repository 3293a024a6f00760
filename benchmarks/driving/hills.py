"""The bundled model through the running services: in replay, and in laps of the stand-in."""

from benchmarks import harness, stand_in
from clonedrive import BUNDLED_MODEL
from clonedrive_core.car.timeline import Timeline
from clonedrive_core.car.vehicle import CAR_LAG_S
from clonedrive_core.proving_ground.offline.replay import Conditions, Replay, replay
from clonedrive_core.proving_ground.simulation.circuit import Circuit
from clonedrive_core.proving_ground.simulation.through_gateway import drive_laps
from clonedrive_core.proving_ground.simulator_client import SimulatorClient, TelemetryEvent
from clonedrive_core.proving_ground.track.layout import Kind
from clonedrive_core.recording.frames import Image, encode_jpeg
from clonedrive_core.recording.reader import open_recording
from clonedrive_core.recording.recording import Recording
from clonedrive_core.recording.selection import without_suspect

LAGS_S = (0.1, 0.3)
TRACKS: tuple[tuple[Kind, int], ...] = (("gentle", 30), ("winding", 15))
STAND_IN_LAPS = (
    ("lake", 30, ""),
    ("lake", 30, "--reverse --fps=8"),
    ("jungle", 30, ""),
    ("jungle", 30, "--reverse --shadows"),
    ("jungle", 25, "--fps=8"),
    *(("jungle", 15, f"--laps=0.5 {flags}") for flags in ("--brake=45", "--brake=470")),
    *(("jungle", 15, f"--laps=0.5 {flags}") for flags in ("--brake=470 --fps=8", "--fps=3")),
)


def stand_in_row(track: str, speed_mph: int, flags: str) -> tuple[object, ...]:
    lap = stand_in.lap(BUNDLED_MODEL, track, speed_mph, *flags.split())
    figures = (lap[key] for key in ("departures", "mean_offset_m", "mph", "brakings"))
    return f"{track}, {speed_mph} mph {flags}", *figures


def replay_through(port: int, recording: Recording, lag_s: float) -> Replay:
    """Replay with a gateway as the driver. It gets the time and the echo of a car with that lag."""
    now_s = 0.0
    speed_mph = 0.0
    sent = Timeline(-1, 0)

    class Clocked(Recording):
        def frame(self, row: int, camera: int = 0) -> Image | None:
            nonlocal now_s, speed_mph
            # Forwards even where replay winds back after a departure.
            now_s = now_s + self.step_s[max(row - 1, 0)]
            speed_mph = self.speed_mph[row]
            return super().frame(row, camera)

    def steer(view: Image) -> float:
        echoed_s = now_s - (lag_s - CAR_LAG_S)
        car.send(
            TelemetryEvent(
                encode_jpeg(view, quality=90), speed_mph, now_s, sent.mean(echoed_s, echoed_s)
            )
        )
        command = car.receive()
        assert command
        sent.add(now_s, command.steering)
        return command.steering

    kept = without_suspect(recording)
    clocked = Clocked(**{name: getattr(kept, name) for name in kept.__dataclass_fields__})
    with SimulatorClient(port) as car:
        return replay(steer, clocked, with_open_loop=False, conditions=Conditions(lag_s))


def main() -> None:
    rows: list[list[object]] = []
    with harness.stack(BUNDLED_MODEL) as (gateway, _, _):
        for name in ("lake-keyboard", "jungle-other", "jungle-test"):
            recording = open_recording(harness.RECORDINGS / name)
            results = (replay_through(gateway.port, recording, lag_s) for lag_s in LAGS_S)
            rows.append(
                [f"`{name}`", *(f"{len(r.departures)} ({len(r.excursions)})" for r in results)]
            )
        for kind, speed_mph in TRACKS:
            harness.set_speed(gateway, speed_mph)
            circuits = (Circuit(kind, delay_s=lag_s) for lag_s in LAGS_S)
            laps = (
                next(drive_laps(circuit, gateway.port, real_time=False)) for circuit in circuits
            )
            rows.append([f"{kind}, {speed_mph} mph", *(lap.departures for lap in laps)])
    harness.print_table(("departures (excursions)", *(f"{s} s of lag" for s in LAGS_S)), rows)
    headings = "stand-in", "departures", "offset, m", "mph: 1st, 50th, 99th", "brakings"
    harness.print_table(headings, (stand_in_row(*how) for how in STAND_IN_LAPS))


if __name__ == "__main__":
    main()
