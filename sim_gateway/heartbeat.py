"""Engine.IO's ping timer, made to end with its connection.

The stock one sleeps out its 25 s on a thread of its own, so reconnecting cars pile up threads, and
the memory of those is never quite given back.
"""

import time
from typing import Any

from engineio import packet


class Heartbeat:
    def __init__(self, connection: Any) -> None:
        """`connection` is an Engine.IO socket that has not yet scheduled a ping."""
        self._connection = connection
        self._stopped = connection.server.create_event()
        connection._send_ping = self._ping_when_due

    def stop(self) -> None:
        self._stopped.set()

    def _ping_when_due(self) -> None:
        connection = self._connection
        if not self._stopped.wait(connection.server.ping_interval):
            connection.last_ping = time.time()
            connection.queue.put(packet.Packet(packet.PING))
