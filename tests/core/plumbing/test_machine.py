"""What differs between users' machines."""

import socket
from pathlib import Path

import pytest

from clonedrive_core.plumbing.cores import usable_cores
from clonedrive_core.plumbing.metrics import serve_metrics
from clonedrive_core.plumbing.network import free_port
from tests.support.services import http


@pytest.mark.parametrize(
    ("files", "limit"),
    [
        ({"cpu.max": "50000 100000\n"}, 1),
        ({"cpu.max": "max 100000\n"}, None),
        ({"cpu/cpu.cfs_quota_us": "100000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, None),
    ],
)
def test_cores_follow_a_containers_limit(files, limit):
    Path("cpu").mkdir()
    for name, text in files.items():
        Path(name).write_text(text)
    assert usable_cores(Path()) == (limit or usable_cores(Path("absent")))


def test_metrics_are_served_without_looking_up_a_name(monkeypatch):
    monkeypatch.setattr(socket, "getfqdn", lambda *_: pytest.fail("this can stall for 35 s"))
    port = free_port()
    serve_metrics("127.0.0.1", port)
    assert "python_info" in http(f"http://127.0.0.1:{port}/metrics")[1]
