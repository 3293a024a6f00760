"""Ports for the processes that tests start, which bind them only a second later.

A port that the system chose could be given out again in that second. So each of pytest's workers
counts through a block of its own, below the ports that systems give out.
"""

import itertools
import os

from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.network import LOOPBACK, check_port

_FIRST_PORT = 12_000  # Chromium refuses some lower ones.
_PORTS_A_BLOCK = 500
_BLOCKS = 40


def _own_block() -> range:
    worker = os.environ.get("PYTEST_XDIST_WORKER")
    number = 1 + int(worker.removeprefix("gw")) if worker else 0
    first = _FIRST_PORT + _PORTS_A_BLOCK * (number % _BLOCKS)
    return range(first, first + _PORTS_A_BLOCK)


_in_turn = itertools.cycle(_own_block())


def free_port() -> int:
    for port in itertools.islice(_in_turn, _PORTS_A_BLOCK):
        try:
            check_port(LOOPBACK, port)
        except UserError:
            continue
        return port
    raise RuntimeError("every port of this worker's block is in use")
