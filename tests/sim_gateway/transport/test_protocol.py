import base64
import json
import os
import socket
import time
from contextlib import ExitStack
from itertools import islice

import psutil
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from clonedrive_core.proving_ground.dotnet import CULTURES
from clonedrive_core.proving_ground.simulator_client import SimulatorClient, TelemetryEvent
from tests.support.cars import ask
from tests.support.models import grey_jpeg, model_bytes
from tests.support.processes import run_json
from tests.support.services import Stack, http, wait_for

STEERING = -0.6 + 128 / 255  # For the grey frame.


@pytest.fixture(scope="module", params=["threads", "eventlet"])
def stack(request, tmp_path_factory):
    with ExitStack() as held:
        folder = tmp_path_factory.mktemp("stack")
        yield Stack(held, folder, model_bytes(-0.6, 1), gateway=["--worker", request.param])


def event(**changes):
    image = base64.b64encode(grey_jpeg()).decode()
    fields = {"steering_angle": "0", "throttle": "0", "speed": "5", "image": image} | changes
    return "42" + json.dumps(["telemetry", fields])


def assert_nothing_more(client):
    client.socket.settimeout(0.2)
    with pytest.raises(TimeoutError):
        client.receive()


def commands_for(stack, speed_mph, locale):
    # With their own times, as the throttle's integral would grow with a slow machine's.
    sights = (TelemetryEvent(grey_jpeg(20 * at), speed_mph, time_s=at / 100) for at in range(12))
    with SimulatorClient(stack.port, locale=locale) as client:
        commands = [*islice(client.drive(lambda: next(sights)), 11), client.receive()]
        assert client.pongs == 1
        assert_nothing_more(client)
    return commands


@pytest.fixture(scope="module")
def throttles_around(stack):
    """The first throttles at 15 and at 14 mph, which need no decimal mark to be read."""
    return [commands_for(stack, speed_mph, "en-US")[0].throttle for speed_mph in (15, 14)]


@pytest.mark.parametrize("locale", CULTURES)
def test_every_locale_gets_one_reply_an_event_in_order(stack, throttles_around, locale):
    commands = commands_for(stack, 14.5, locale)
    expected = [-0.6 + level / 255 for level in range(0, 240, 20)]
    assert [command.steering for command in commands] == pytest.approx(expected, abs=0.005)
    least, most = throttles_around
    assert least + 0.01 < commands[0].throttle < most - 0.01


def test_manual_mode_is_answered_in_kind(stack):
    with SimulatorClient(stack.port) as client:
        for empty in ('42["telemetry",{}]', '42["telemetry",null]', '42["telemetry"]'):
            client.send_text(empty)
            assert client.receive() is None
        assert ask(client).throttle > 0


BROKEN = {
    "not base64": (event(image="a"), "bad_image"),
    "not a jpeg": (event(image="AAAA"), "bad_image"),
    "no image": (event(image=None), "bad_image"),
    "wrong size": (event(image=base64.b64encode(grey_jpeg(shape=(9, 9, 3))).decode()), "bad_image"),
    "large image": (event(image="A" * 1_500_000), "bad_image"),
    "huge message": (event(image="A" * 9_000_000), "bad_telemetry"),
    "NaN": (event(speed="NaN"), "bad_telemetry"),
    "infinite": (event(throttle="1E999"), "bad_telemetry"),
    "a list": ('42["telemetry",[1]]', "bad_telemetry"),
    "cut off": (event()[:-50], "bad_telemetry"),
    "bottomless": ('42["telemetry",' + "[" * 100_000, "bad_telemetry"),
}


@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_event_gets_a_safe_reply_and_driving_resumes(stack, name):
    message, cause = BROKEN[name]
    errors_before = stack.gateway.metric("clonedrive_gateway_errors_total", cause=cause)
    log_before = stack.gateway.log
    with SimulatorClient(stack.port) as client:
        ask(client, time_s=0)
        for _ in range(2):
            client.send_text(message)
            safe = client.receive()
            assert safe.throttle == 0
        wait_for(lambda: ask(client).throttle > 0)  # After a slow send, the loop resumes with care.
        assert_nothing_more(client)
    assert stack.gateway.metric("clonedrive_gateway_errors_total", cause=cause) == errors_before + 2
    assert stack.gateway.log.removeprefix(log_before).count(cause) == 1


def test_noise_that_is_no_telemetry_is_ignored(stack):
    with SimulatorClient(stack.port) as client:
        for noise in (
            "",
            "x",
            "9",
            "4",
            "42",
            "42[]",
            "42{}",
            '42["other"]',
            '451-["telemetry"]',
            "40",
            "5",
        ):
            client.send_text(noise)
        assert ask(client).steering == pytest.approx(STEERING, abs=0.005)
        assert_nothing_more(client)


def test_cars_are_kept_apart_and_leave_nothing_behind(stack):
    with SimulatorClient(stack.port) as slow, SimulatorClient(stack.port) as fast:
        for _ in range(5):
            slow.send(TelemetryEvent(grey_jpeg(0), 2))
            assert ask(fast, grey_jpeg(255), speed_mph=28).throttle < 0 < slow.receive().throttle
        assert stack.gateway.metric("clonedrive_gateway_cars") == 2
        fast.socket.sendall(fast.pack(TelemetryEvent(os.urandom(9000), 5))[:3000])
        fast.socket.shutdown(socket.SHUT_RDWR)  # In mid-message, with no goodbye.
    wait_for(lambda: stack.gateway.metric("clonedrive_gateway_cars") == 0)
    assert "clonedrive_gateway_steering_ratio{" not in http(f"{stack.gateway.url}/metrics")[1]


def test_cars_that_come_and_go_leave_no_threads(stack):
    gateway = psutil.Process(stack.gateway.popen.pid)

    def come_and_go():
        with SimulatorClient(stack.port) as client:
            ask(client)

    come_and_go()
    before = gateway.num_threads()
    for _ in range(40):
        come_and_go()
    wait_for(lambda: gateway.num_threads() < before + 10, timeout_s=10)


def test_a_modern_client_that_joins_the_namespace_drives_too(stack):
    url = f"ws://127.0.0.1:{stack.port}/socket.io/?EIO=4&transport=websocket"
    with connect(url, proxy=None) as client:
        assert client.recv(5).startswith("0{")
        client.send("40")
        assert client.recv(5).startswith('40{"sid"')
        client.send(event())
        assert client.recv(5).startswith('42["steer"')
    with pytest.raises(InvalidStatus, match="403"):
        connect(url, origin="http://other.example", proxy=None)


def test_loadtest_through_the_gateway(stack, lap_folder):
    flags = [
        "--gateway",
        stack.gateway.address,
        "--recording",
        lap_folder,
        "--rate=60",
        "--seconds=1",
    ]
    result = run_json("loadtest", *flags)
    assert (result["answered"], result["errors"]) == (60, 0)


def next_event(socket):
    while not (message := socket.recv(timeout=20)).startswith("42"):
        pass
    return json.loads(message[2:])


def connect_as_a_fork(stack):
    return connect(f"ws://127.0.0.1:{stack.port}/socket.io/?EIO=4&transport=websocket", proxy=None)


def test_a_research_build_gets_the_fields_that_it_reads_even_after_a_fault(stack):
    with connect_as_a_fork(stack) as socket:
        for message in (event(cte="0.1"), event(image="")):
            socket.send(message)
            _, fields = next_event(socket)
            assert int(fields["max_laps"]) > 100
            assert int(fields["confidence"]) == 1
            assert float(fields["loss"]) == float(fields["uncertainty"]) == 0


def test_a_fork_that_waits_for_our_first_word_gets_just_one(stack):
    with connect_as_a_fork(stack) as socket:
        socket.send("2")
        assert float(next_event(socket)[1]["throttle"]) == 0
        socket.send(event())
        assert float(next_event(socket)[1]["throttle"]) > 0


def test_our_own_client_does_not_take_that_word_for_a_reply(stack):
    with SimulatorClient(stack.port) as client:
        with connect_as_a_fork(stack) as later:
            next_event(later)  # So the client has been silent for as long.
        time.sleep(0.3)  # Each connection looks at its clock only so often.
        assert ask(client).throttle > 0


def test_a_fork_with_other_events_is_named_once_in_the_log(stack):
    with connect_as_a_fork(stack) as socket:
        for message in ('42["car_telemetry",{}]', '42["car_telemetry",{}]', event()):
            socket.send(message)
        next_event(socket)
        cars = json.loads(http(f"{stack.gateway.url}/api/cars")[1])
        assert cars["unknown_events"] == ["car_telemetry"]
    assert wait_for(lambda: stack.gateway.log.count("car_telemetry")) == 1
