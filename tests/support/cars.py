"""A car that keeps driving in the background, and notes every reply."""

import threading
import time

from proving_ground.simulator_client import SimulatorClient, TelemetryEvent
from tests.support.models import grey_jpeg
from tests.support.services import wait_for


def ask(client, jpeg=None, speed_mph=5.0, time_s=None):
    client.send(TelemetryEvent(grey_jpeg() if jpeg is None else jpeg, speed_mph, time_s))
    return client.receive()


class BackgroundCar:
    """It reports less than the set speed, so a positive throttle shows that it is being driven."""

    def __init__(self, port):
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
        return TelemetryEvent(grey_jpeg(), 2.0 + self.sent % 2 * 8)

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
