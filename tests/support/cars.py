"""Cars that drive through a gateway."""

import threading
import time

from clonedrive_core.car.vehicle import USUAL_LAG_S
from clonedrive_core.proving_ground.simulation.circuit import Circuit
from clonedrive_core.proving_ground.simulator_client import SimulatorClient, TelemetryEvent
from clonedrive_core.recording.frames import encode_jpeg
from tests.support.models import grey_jpeg
from tests.support.services import wait_for


def ask(client, jpeg=None, speed_mph=5.0, time_s=None):
    client.send(TelemetryEvent(grey_jpeg() if jpeg is None else jpeg, speed_mph, time_s))
    return client.receive()


class BackgroundCar:
    """It reports less than the set speed, so a positive throttle shows that it is being driven."""

    def __init__(self, port, jpeg=None):
        self.jpeg = jpeg or grey_jpeg()
        self._port, self._stop = port, threading.Event()
        self.replies, self.sent, self.connections = [], 0, 0
        self._thread = threading.Thread(target=self._drive)

    def __enter__(self):
        self._thread.start()
        self.wait_until_driven()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()

    def wait_until_driven(self, driven=True, timeout_s=60):
        start = len(self.replies)
        wait_for(lambda: any((r.throttle > 0) == driven for r in self.replies[start:]), timeout_s)

    def _look(self):
        time.sleep(0.02)
        self.sent += 1
        return TelemetryEvent(self.jpeg, 2.0 + self.sent % 2 * 8)

    def _drive(self):
        while not self._stop.is_set():
            try:
                with SimulatorClient(self._port) as client:
                    self.connections += 1
                    for command in client.drive(self._look):
                        self.replies.append(command)
                        if self._stop.is_set():
                            self.replies.append(client.receive())  # The other one in flight.
                            return
            except OSError:
                time.sleep(0.02)


class LakeCar:
    """It drives the lake in simulated time, and like the simulator never says where it is."""

    def __init__(self, client, step_s=0.06, run_off_m=0.0):
        self.circuit = Circuit("lake", delay_s=USUAL_LAG_S)
        self.circuit.run_off_m = run_off_m
        self._client = client
        self._step_s = step_s

    def step(self):
        car = self.circuit.car
        jpeg = encode_jpeg(self.circuit.view())
        self._client.send(TelemetryEvent(jpeg, car.speed_mph, car.time_s, car.wheel))
        command = self._client.receive()
        car.command(command.steering, command.throttle)
        self.circuit.advance(self._step_s)
        return command

    def drive(self, metres):
        until_m = self.circuit.travelled_m + metres
        self.drive_until(lambda: self.circuit.travelled_m >= until_m)

    def drive_until(self, condition, most_frames=4000):
        for _ in range(most_frames):
            self.step()
            if condition():
                return
        raise AssertionError("the condition never came true")


def lake_jpeg(right_m=0.0, along_m=100.0):
    circuit = Circuit("lake")
    circuit.put(along_m, right_m)
    return encode_jpeg(circuit.view())
