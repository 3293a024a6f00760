"""Start, drive, swap, record and stop. CI runs this file on Windows' Python too."""

import os
import subprocess
import sys
from itertools import islice
from pathlib import Path

import pytest

from clonedrive import BUNDLED_MODEL
from clonedrive_core.model_file.model import load_model
from clonedrive_core.plumbing.network import listen
from clonedrive_core.proving_ground.simulator_client import SimulatorClient, TelemetryEvent
from clonedrive_core.recording.reader import open_recording
from tests.support.cars import ask
from tests.support.models import write_model
from tests.support.processes import ROOT, refusal, run_json
from tests.support.services import Up, all_gone, http, wait_for

FRAMES = 60
PRESS_CTRL_C = """
import ctypes, sys
console = ctypes.windll.kernel32
console.FreeConsole()
assert console.AttachConsole(int(sys.argv[1]))
console.SetConsoleCtrlHandler(None, True)
assert console.GenerateConsoleCtrlEvent(0, 0)
"""


@pytest.fixture
def sources(request):
    """The simulator's own frames if they are at hand, and else the built-in track's."""
    lake = ROOT.parent / "shared" / "recordings" / "lake-keyboard"
    return open_recording(lake) if lake.is_dir() else request.getfixturevalue("lap")


def test_a_whole_run_in_a_folder_with_a_space_and_an_accent(sources, monkeypatch):
    Path("Zoë's laps").mkdir()
    monkeypatch.chdir("Zoë's laps")
    at_home = os.environ | dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(Path.cwd()))
    with Up("--record", "première", env=at_home) as up:
        with SimulatorClient(up.ready().port, locale="fr-FR", timeout_s=60) as car:
            sights = (
                TelemetryEvent(sources.jpeg(row), 9, time_s=row / 20) for row in range(FRAMES + 1)
            )
            commands = list(islice(car.drive(lambda: next(sights)), FRAMES))
            car.receive()
            expected = map(load_model(BUNDLED_MODEL).steer, map(sources.frame, range(FRAMES)))
            assert [command.steering for command in commands] == pytest.approx(
                list(expected), abs=1e-3
            )

            new = write_model(Path("café.onnx"), 0.25)
            assert run_json("models", "push", new, "--server", up.server)["active"] == "café"
            assert ask(car).steering == 0.25
        assert http(f"{up.url}/static/live.js")[0] == 200
        started = up.family()
    assert up.popen.returncode == 0
    assert len(started) >= 4
    assert wait_for(lambda: all_gone(started))
    facts = run_json("inspect", "première")
    assert (facts["rows"], facts["missing_images"], facts["damaged_images"]) == (FRAMES + 2, 0, 0)


def test_no_process_outlives_a_killed_up():
    with Up() as up:
        started = up.ready().family()
        up.kill()
    assert wait_for(lambda: all_gone(started))


@pytest.mark.skipif(os.name != "nt", reason="POSIX signals are tested in test_up.py")
def test_ctrl_c_in_its_console_stops_it_in_order():
    with Up(creationflags=subprocess.CREATE_NEW_CONSOLE) as up:
        started = up.ready().family()
        subprocess.run(
            [sys.executable, "-c", PRESS_CTRL_C, str(up.popen.pid)], check=True, timeout=60
        )
        assert up.popen.wait(60) == 0
    assert wait_for(lambda: all_gone(started))
    assert "restarting" not in up.log


def test_a_port_is_never_shared():
    with listen("127.0.0.1", 0) as taken:
        port = taken.getsockname()[1]
        assert f"port {port} is in use" in refusal("gateway", "--port", port)
