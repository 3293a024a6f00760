"""A car on the built-in track, driven through a gateway as the simulator's would be."""

import json
import logging
import time
from collections.abc import Callable, Iterator

import numpy as np

from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.network import LOOPBACK, join_address
from clonedrive_core.proving_ground.simulation.circuit import Circuit, Lap
from clonedrive_core.proving_ground.simulator_client import SimulatorClient, TelemetryEvent
from clonedrive_core.recording.frames import encode_jpeg

_RETRY_S = 0.1
_GIVE_UP_S = 30.0  # Long enough for a gateway to restart.
_LONGEST_STEP_S = 0.25  # A stalled machine must not throw the car off the road.
_MAP_POINTS = 180  # These and the marks must fit into one event's `map_state`.
_MARKS = 40
log = logging.getLogger(__name__)


def drive_laps(
    circuit: Circuit,
    port: int,
    host: str = LOOPBACK,
    frames_per_s: float = 20.0,
    real_time: bool = True,
    should_stop: Callable[[], bool] = lambda: False,
) -> Iterator[Lap]:
    """Yield each lap as it ends. With two events in flight, a command lags by one frame."""
    pace = _Pace(1 / frames_per_s, real_time)

    outline = circuit.layout.beside(np.linspace(0, circuit.layout.length_m, _MAP_POINTS))
    road = np.column_stack([outline.real, outline.imag]).round().astype(int).tolist()

    def look() -> TelemetryEvent:
        circuit.advance(pace.next_step_s())
        car = circuit.car
        time_s = None if real_time else car.time_s
        spots = [[round(p.x_m), round(p.y_m)] for p in (*circuit.departed[-_MARKS:], circuit.place)]
        counts = {"laps": len(circuit.laps), "departures": circuit.departures}
        map_state = {"track": circuit.layout.kind, "road": road, "spots": spots, **counts}
        jpeg = encode_jpeg(circuit.view())
        return TelemetryEvent(jpeg, car.speed_mph, time_s, car.wheel, json.dumps(map_state))

    circuit.view()  # The first is slow, and a gateway sends a silent car a reply of its own.
    reported = 0
    heard_s = time.monotonic()
    is_lost = False
    while not should_stop():
        try:
            with SimulatorClient(port, host) as client:
                for command in client.drive(look):
                    heard_s = time.monotonic()
                    is_lost = False
                    if command:
                        circuit.car.command(command.steering, command.throttle)
                    yield from circuit.laps[reported:]
                    reported = len(circuit.laps)
                    if should_stop():
                        return
        except OSError as error:
            gateway = f"the gateway at {join_address(host, port)}"
            if time.monotonic() - heard_s > _GIVE_UP_S:
                raise UserError(f"cannot reach {gateway}; is `clonedrive up` running?") from error
            if not is_lost and not should_stop():
                log.warning("waiting for %s", gateway)
            is_lost = True
            time.sleep(_RETRY_S)


class _Pace:
    def __init__(self, period_s: float, real_time: bool) -> None:
        self._period_s = period_s
        self._real_time = real_time
        self._last_s = time.perf_counter()

    def next_step_s(self) -> float:
        if not self._real_time:
            return self._period_s
        time.sleep(max(self._last_s + self._period_s - time.perf_counter(), 0))
        before_s = self._last_s
        self._last_s = time.perf_counter()
        return min(self._last_s - before_s, max(_LONGEST_STEP_S, self._period_s))
