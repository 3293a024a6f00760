import json
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from playwright.sync_api import expect
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from benchmarks.driving.coach import Pointer
from clonedrive_core.proving_ground.simulator_client import SimulatorClient
from clonedrive_core.recording.reader import open_recording
from clonedrive_gateway.driving.authority import Arbiter, Situation
from clonedrive_gateway.driving.wheel import Wheel
from tests.support.browser import open_page
from tests.support.cars import BackgroundCar, ask
from tests.support.models import model_bytes, write_model
from tests.support.processes import run
from tests.support.services import Stack, http, wait_for

GAMEPAD = """
window.pad = {axes: [0, 0], buttons: [{pressed: false}]};
navigator.getGamepads = () => [null, pad];
"""


def test_one_person_at_a_time_until_they_let_go_or_fall_silent():
    wheel, person, other = Wheel(), object(), object()
    assert (wheel.hold(person, 0.5, 10), wheel.hold(other, -0.5, 10.2)) == (True, False)
    wheel.let_go(other)
    assert [wheel.persons_steering(s) for s in (10.29, 10.31)] == [0.5, None]
    assert wheel.hold(other, -0.5, 10.4)
    wheel.let_go(other)
    assert wheel.persons_steering(10.4) is None


def test_the_model_gets_the_wheel_back_without_a_jerk():
    arbiter = Arbiter()
    situations = (
        Situation(n / 10, 10, 0.1, 0, by_person=0.5 if n == 1 else None) for n in range(7)
    )
    commands = [arbiter.decide(situation).steering for situation in situations]
    assert commands == pytest.approx([0.1, 0.5, 0.4, 0.3, 0.2, 0.1, 0.1])


@pytest.mark.long
@pytest.mark.parametrize("worker", ["threads", "eventlet"])
def test_steering_needs_the_token_the_origin_and_a_free_wheel(held, tmp_path, worker):
    stack = Stack(held, tmp_path, model_bytes(0.2), gateway=["--token=secret", "--worker", worker])
    car = held.enter_context(SimulatorClient(stack.port))
    ask(car)
    url = f"ws://{stack.gateway.address}/api/wheel"
    person, other = (held.enter_context(connect(url, proxy=None)) for _ in range(2))

    def hold(page, **changes):
        page.send(json.dumps({"car": 1, "steering": -0.5, "token": "secret"} | changes))
        return json.loads(page.recv(30))["error"]

    assert "needs the token" in hold(person, token="guess")
    assert "from -1 to 1" in hold(person, steering=float("nan"))
    assert "not connected" in hold(person, car=2)
    assert ask(car).steering == 0.2
    with pytest.raises(InvalidStatus, match="403"):
        connect(url, origin="http://other.example", proxy=None)
    wait_for(lambda: hold(person) == "" and ask(car).steering == -0.5)
    wait_for(lambda: hold(other, steering=None) == hold(person) == "" != hold(other, steering=0.9))
    wait_for(lambda: ask(car).steering == 0.2)  # Both are silent now, though still connected.
    assert http(f"{stack.gateway.url}/api/recording", {"on": True})[0] == 401


@pytest.mark.long
def test_pointer_keys_and_gamepad_steer_and_the_page_records_it(held, tmp_path):
    expect.set_options(timeout=30_000)
    stack, page = Stack(held, tmp_path, model_bytes(0.2)), held.enter_context(open_page())
    car = held.enter_context(BackgroundCar(stack.port))
    page.add_init_script(GAMEPAD)
    page.goto(stack.gateway.url)
    page.get_by_role("button", name="Record").click()
    expect(page.locator("#recorded")).to_contain_text("0 of them yours")

    def steers(condition):
        wait_for(lambda: condition(car.replies[-1].steering) and car.replies[-1].throttle > 0)

    pointer = Pointer(page)
    for take, condition, release in (
        (lambda: pointer.steer(-0.5), lambda s: abs(s + 0.5) < 0.01, pointer.let_go),
        (
            lambda: page.keyboard.down("ArrowRight"),
            lambda s: s == 1,
            lambda: page.keyboard.up("ArrowRight"),
        ),
        (
            lambda: page.evaluate("pad.axes[0] = -1"),
            lambda s: s == -1,
            lambda: page.evaluate("pad.axes[0] = 0.05"),
        ),
    ):
        take()
        steers(condition)
        expect(page.locator("#state")).to_have_text("Taken over")
        release()
        steers(lambda s: s == 0.2)
    expect(page.locator("#models li", has_text="known")).to_contain_text("1 takeover")
    # They followed each other closely, so they are one correction.
    assert stack.gateway.metric("clonedrive_gateway_takeovers_total", model="known") == 1
    assert stack.gateway.metric("clonedrive_gateway_model_distance_meters_total", model="known") > 0

    page.get_by_role("button", name="Stop").click()
    expect(page.get_by_role("button", name="Record")).to_be_visible()
    (folder,) = Path("runs").iterdir()
    recording = open_recording(folder)
    assert {1, -1} < set(recording.steering[list(recording.by_person)])
    assert abs(recording.steering[list(recording.by_model)]).max() < 1
    assert {row.count(",") for row in (folder / "driving_log.csv").read_text().split()} == {6}


def test_a_new_page_gets_the_charts_past_and_the_shadows_steering(held, tmp_path):
    stack = Stack(held, tmp_path, model_bytes(0.2))
    shadow = write_model(Path("shadow.onnx"), -0.25)
    run("models", "push", shadow, "--shadow", "--server", stack.server.address)
    with BackgroundCar(stack.port) as car:
        wait_for(lambda: len(car.replies) > 60)  # At least 1.2 s.
        wait_for(lambda: '"shadow_steering":-0.25' in http(f"{stack.gateway.url}/api/cars")[1])
        with connect(f"ws://{stack.gateway.address}/api/frames", proxy=None) as page:
            first, second = (page.send("{}") or json.loads(page.recv(30)) for _ in range(2))
    assert len(first["points"]) >= 4
    assert all(point["time_s"] > first["points"][-1]["time_s"] for point in second["points"])


def test_the_browser_cannot_name_the_folder(held, tmp_path):
    stack = Stack(held, tmp_path, gateway=["--record", "mine"])
    url = f"{stack.gateway.url}/api/recording"
    assert json.loads(http(url, {"on": False})[1])["folder"] is None
    assert json.loads(http(url, {"on": True, "folder": "other"})[1])["folder"] == "mine"
    assert http(url, {"on": "other"})[0] == 400


def test_of_two_pages_that_grab_at_one_instant_one_gets_the_wheel(monkeypatch):
    wheel, live_input = Wheel(), Wheel._live_input
    # A pause between looking and taking lets the other in, unless a lock keeps it out.
    monkeypatch.setattr(
        Wheel, "_live_input", lambda *given: (live_input(*given), time.sleep(0.1))[0]
    )
    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(lambda page: wheel.hold(page, 0, 0), "ab")) == [False, True]
