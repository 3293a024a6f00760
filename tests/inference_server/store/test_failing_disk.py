"""Safety does not wait for the disk."""

import json
import sys
from pathlib import Path

import psutil
import pytest

import clonedrive
from tests.support.frames import frame
from tests.support.models import failing_model, grey_jpeg, write_model
from tests.support.services import wait_for

pytestmark = pytest.mark.long
STATE = Path("store/.store/state.json")


def with_a_failing_model(start_server):
    server = start_server(write_model(Path("good.onnx"), 0.1))
    Path("bad.onnx").write_bytes(failing_model(0.5))
    clonedrive.Server(server.address).push("bad.onnx", unguarded=True)
    return server


def saved_choice():
    return json.loads(STATE.read_text())["active"]["name"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_with_no_room_it_rolls_back_raises_an_alert_and_saves_later(start_server):
    server = with_a_failing_model(start_server)
    process = psutil.Process(server.popen.pid)
    process.rlimit(psutil.RLIMIT_FSIZE, (100, psutil.RLIM_INFINITY))
    wait_for(lambda: frame(server, grey_jpeg(77)).model == "good")
    wait_for(lambda: server.metric("clonedrive_inference_store_failing"))
    assert saved_choice() == "bad"
    control = clonedrive.Server(server.address)
    with pytest.raises(clonedrive.UserError, match="store"):
        control.push(write_model(Path("other.onnx"), 0.3))
    assert control.rollback()["active"] == "bundled"

    process.rlimit(psutil.RLIMIT_FSIZE, (psutil.RLIM_INFINITY,) * 2)
    wait_for(lambda: not server.metric("clonedrive_inference_store_failing"))
    assert frame(server.restarted()).model == "bundled"


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:200],
        lambda text: text.replace('"metres":0.0', '"metres":"far"'),
        lambda text: text.replace('"time":"', '"time":"about '),
    ],
    ids=["cut short", "a word for a number", "no date"],
)
def test_a_damaged_state_ends_no_guard_and_is_written_again(start_server, damage):
    server = with_a_failing_model(start_server)
    damaged = damage(STATE.read_text())
    STATE.write_text(damaged)
    for copy in STATE.parent.glob("*.onnx"):
        copy.unlink()
    wait_for(lambda: frame(server, grey_jpeg(77)).model == "good")
    wait_for(lambda: STATE.read_text() != damaged and saved_choice() == "good")
    assert STATE.with_name("damaged-state.json").read_text() == damaged
