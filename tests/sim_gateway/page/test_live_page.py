import json
import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.support.browser import open_page
from tests.support.cars import BackgroundCar
from tests.support.models import model_bytes
from tests.support.services import CLONEDRIVE, Process, Stack, http, wait_for


@pytest.fixture
def page():
    expect.set_options(timeout=20_000)
    # The second name stands for another web site, and for one that rebinds its name to us.
    with open_page("--host-resolver-rules=MAP other.test 127.0.0.1") as page:
        yield page


def set_speed_mph(stack):
    return json.loads(http(f"{stack.gateway.url}/api/services")[1])["controller"]["speed_mph"]


def test_watching_and_steering_the_stack(held, tmp_path, page):
    stack, requested, errors = Stack(held, tmp_path, model_bytes(0.2)), [], []
    page.on("request", lambda request: requested.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(stack.gateway.url)
    expect(page.locator("#no-car")).to_contain_text(
        f"clonedrive car --gateway 127.0.0.1:{stack.port}"
    )

    with BackgroundCar(stack.port):
        expect(page.locator("#steering")).to_have_text("5.0° right")
        expect(page.locator("#state")).to_have_text("Driving")
        corner = (
            "document.getElementById('camera').getContext('2d').getImageData(5, 5, 1, 1).data[0]"
        )
        wait_for(lambda: page.evaluate(corner) == 128)

        page.get_by_role("button", name="Activate").click()
        expect(page.locator("#models li", has_text="active, on")).to_contain_text("bundled")
        page.get_by_role("button", name="Roll back").click()
        expect(page.locator("#models li", has_text="active, on")).to_contain_text("known")
        page.get_by_label("Set speed").fill("22")
        wait_for(lambda: set_speed_mph(stack) == 22)

        (stack.store / "<img src=x>.onnx").write_bytes(b"")
        expect(page.locator("#models")).to_contain_text("<img src=x>")
        expect(page.locator("#models img")).to_have_count(0)

        stack.controller.kill()
        expect(page.locator("#health-controller")).to_have_class("down")
        expect(page.locator("#fault")).to_contain_text("controller_down")
    assert errors == []
    assert all(url.startswith((stack.gateway.url, "data:")) for url in requested)


@pytest.mark.long
def test_the_built_in_car_is_shown_on_a_map_with_its_departures(held, tmp_path, page):
    stack = Stack(held, tmp_path, model_bytes(0.5))
    page.goto(stack.gateway.url)
    with Process([*CLONEDRIVE, "car", "--track=lake", "--gateway", stack.gateway.address]):
        expect(page.locator("#laps")).to_have_text(re.compile(r"lake: 0 laps, [1-9]\d* departure"))
        expect(page.locator("#departure")).to_have_text("known left the road")
        expect(page.locator("#models li", has_text="known")).to_contain_text("departure")
        inked = "map.getContext('2d').getImageData(0, 0, map.width, map.height).data.some(Boolean)"
        assert page.evaluate(inked)
    with BackgroundCar(stack.port):
        expect(page.locator("#map-box")).to_be_hidden()


def test_another_site_can_neither_change_anything_nor_attach_as_a_car(held, tmp_path, page):
    stack = Stack(held, tmp_path)
    page.goto(f"http://other.test:{stack.server.metrics_port}/metrics")
    attempts = """async (gateway) => {
        const body = JSON.stringify({speed_mph: 1});
        const url = `http://${gateway}/api/speed`;
        await fetch(url, {method: "POST", mode: "no-cors", body}).catch(String);
        const headers = {"Content-Type": "application/json"};
        await fetch(url, {method: "POST", headers, body}).catch(String);
        const socket = new WebSocket(`ws://${gateway}/socket.io/?EIO=4&transport=websocket`);
        return new Promise((say) => { socket.onopen = socket.onerror = (e) => say(e.type); });
    }"""
    assert page.evaluate(attempts, stack.gateway.address) == "error"
    assert page.goto(f"http://other.test:{stack.port}/").status == 403
    assert page.evaluate(attempts, f"other.test:{stack.port}") == "error"
    assert set_speed_mph(stack) == 15

    page.goto(stack.gateway.url)  # The same script works from the page's own origin.
    assert page.evaluate(attempts, stack.gateway.address) == "open"
    assert set_speed_mph(stack) == 1


def test_with_a_token_the_page_asks_for_it(held, tmp_path, page):
    token = ["--token-file", Path("token").absolute()]
    stack = Stack(held, tmp_path, serve=token, controller=token, gateway=token)
    page.goto(stack.gateway.url)
    page.get_by_label("Set speed").fill("9")
    expect(page.get_by_role("alert")).to_contain_text("needs the token")
    assert set_speed_mph(stack) == 15
    page.get_by_label("Token").fill(Path("token").read_text().strip())
    page.get_by_label("Set speed").fill("8")
    assert wait_for(lambda: set_speed_mph(stack) == 8)
