"""The live page's controls, in a browser, on one stack. The tests may run in any order."""

import http.client
import json
import os
import re
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect

import clonedrive
from clonedrive_core.proving_ground.simulator_client import SimulatorClient
from tests.support.browser import open_page
from tests.support.cars import BackgroundCar, LakeCar, ask, lake_jpeg
from tests.support.models import grey_jpeg, model_bytes, write_model
from tests.support.processes import finish, posix_only, run
from tests.support.services import Stack, wait_for

TOKEN = "it's $ecret"


@pytest.fixture(scope="module")
def stack(held_for_module, tmp_path_factory):
    folder = tmp_path_factory.mktemp("controls")
    (folder / "token").write_text(TOKEN)
    token = ["--token-file", folder / "token"]
    gateway = [*token, "--runs", folder / "my $runs; here"]
    return Stack(held_for_module, folder, model_bytes(0.2), token, token, gateway)


@pytest.fixture(scope="module")
def browser_page(held_for_module):
    expect.set_options(timeout=20_000)
    return held_for_module.enter_context(open_page())


@pytest.fixture
def page(stack, browser_page):
    browser_page.set_viewport_size({"width": 1366, "height": 768})
    browser_page.goto(stack.gateway.url)
    browser_page.get_by_label("Token").fill(TOKEN)
    expect(browser_page.locator("#push-command")).to_contain_text("--token-file")
    return browser_page


@pytest.fixture
def server(stack):
    return clonedrive.Server(stack.server.address, token=TOKEN)


def choose(page, name, content):
    file = {"name": name, "mimeType": "application/octet-stream", "buffer": content}
    page.locator("#file").set_input_files(file)


def in_a_shell(command):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return finish(["sh", "-c", command], env=os.environ | {"PATH": path})


def test_a_chosen_file_shadows_or_steers_and_replaces_no_namesake(page, server):
    choose(page, "model.onnx", model_bytes(0.31))
    expect(page.locator("#uploaded")).to_have_text("Added as model.")
    assert server.models()["shadow"] == "model"
    page.get_by_label("What the new model does").select_option("steer")
    choose(page, "model.onnx", model_bytes(0.32))
    expect(page.locator("#active-model")).to_have_text("model-2")
    assert server.steer(grey_jpeg()) == pytest.approx(0.32)


def test_a_dropped_files_refusal_is_beside_it_and_goes_with_its_cause(page):
    def drop():
        page.evaluate("""() => {
            const dataTransfer = new DataTransfer();
            dataTransfer.items.add(new File(["no model"], "junk.onnx"));
            dispatchEvent(new DragEvent("drop", {dataTransfer}));
        }""")

    reason = page.locator("#drop").get_by_role("alert")
    page.get_by_label("Token").fill("")
    drop()
    expect(reason).to_contain_text("needs the token")
    page.get_by_label("Token").fill(TOKEN)
    expect(reason).to_be_hidden()
    drop()
    expect(reason).to_contain_text("not a whole ONNX file")


def test_a_file_past_the_limit_is_refused_before_it_is_sent(stack):
    connection = http.client.HTTPConnection("127.0.0.1", stack.port, timeout=20)
    headers = {
        "Authorization": f"Bearer {TOKEN}",
        "Content-Type": "application/octet-stream",
        "Content-Length": str(10**9),
    }
    connection.request("POST", "/api/models?name=huge.onnx&use=steer", headers=headers)
    with connection.getresponse() as response:
        assert response.status == 413
        assert "256 MB" in json.load(response)["error"]


def test_a_double_click_counts_once(page, server):
    for number in (1, 2, 3):
        server.push(write_model(Path(f"step{number}.onnx"), number / 100))
    expect(page.locator("#active-model")).to_have_text("step3")
    page.get_by_role("button", name="Roll back").dblclick(delay=150)
    page.locator("#record").dblclick(delay=150)
    expect(page.locator("#record")).to_have_text("Stop")
    page.locator("#record").click()
    expect(page.locator("#record")).to_have_text("Record")
    assert (server.models()["active"], server.models()["previous"]) == ("step2", "step1")


def test_the_slider_loses_no_key_press_and_follows_after_an_idle_drag(page, stack):
    def set_speed(*mph):
        command = ["speed", *mph, "--controller", stack.controller.address, "--token", TOKEN]
        return run(*command).stdout

    slider = page.get_by_label("Set speed")
    set_speed(15)
    expect(slider).to_have_value("15")
    for _ in range(8):
        slider.press("ArrowRight")
    wait_for(lambda: set_speed() == "23 mph\n")
    set_speed(15)
    expect(slider).to_have_value("15")

    box = slider.bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 60, y)
    page.mouse.move(x, y)
    page.mouse.up()
    set_speed(28)
    expect(page.locator("#set-speed-value")).to_have_text("28 mph")


@posix_only
def test_the_push_command_runs_as_it_is_shown(page, server):
    write_model(Path("FILE"), 0.4)
    assert "ecret" not in page.locator("body").inner_text()
    done = in_a_shell(page.locator("#push-command").inner_text())
    assert server.models()["active"] == "FILE", done.stderr


@posix_only
@pytest.mark.long
def test_learn_is_offered_only_with_enough_frames_and_runs_as_it_is_shown(page, stack):
    command = page.locator("#learn-command")
    with BackgroundCar(stack.port):
        expect(page.locator("#camera")).to_be_visible()  # Until then, the arrows do not steer.
        page.locator("#record").click()
        expect(page.locator("#recorded")).to_contain_text("Learning needs 30")
        expect(command).to_be_hidden()
        page.keyboard.down("ArrowRight")
        expect(command).to_contain_text("clonedrive learn")
        page.keyboard.up("ArrowRight")
        page.locator("#record").click()
        expect(page.locator("#record")).to_have_text("Record")
    # It pulls the model and reads the run, in which this car's jumping speed looks like crashes.
    assert "every corrected frame" in in_a_shell(command.inner_text()).stderr


def test_it_fits_a_laptop_and_a_finger_and_shows_who_steers(page, stack, server):
    for number in range(8):
        server.push(write_model(Path(f"zz{number}.onnx"), number / 50))
    with BackgroundCar(stack.port):
        expect(page.locator("#state")).to_have_text("Being helped")
        expect(page.locator("#models li", has_text="active, on")).to_contain_text("zz7")
        for part in ("#speed-chart", "#latency-chart", "#active-model", "#models .active"):
            expect(page.locator(part)).to_be_in_viewport(ratio=1)
        page.set_viewport_size({"width": 360, "height": 740})
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        for button in page.locator("button:visible").all():
            assert button.bounding_box()["height"] >= 44


def test_a_fork_with_other_events_is_named(page, stack):
    with SimulatorClient(stack.port) as client:
        client.send_text('42["car_telemetry",{}]')
        expect(page.locator("#unknown-events")).to_contain_text("car_telemetry")


def test_the_picture_moves_while_inference_is_down(page, stack):
    corner = "camera.getContext('2d').getImageData(5, 5, 1, 1).data[0]"
    stack.server.kill()
    with SimulatorClient(stack.port) as client:
        wait_for(lambda: ask(client, grey_jpeg(200)) and page.evaluate(corner) == 200)
        expect(page.locator("#fault")).to_have_text(
            "The inference server is not answering, so the car is being slowed (inference_down)."
        )
    stack.server.start()
    stack.gateway.ready()


def test_a_stopped_gateway_and_the_recording_that_it_ended_are_told(page, stack):
    page.locator("#record").click()
    expect(page.locator("#record")).to_have_text("Stop")
    stack.gateway.kill()
    expect(page.get_by_text("clonedrive is not running")).to_be_visible()
    expect(page.locator("#no-car")).to_be_hidden()
    stack.gateway.start()
    stack.gateway.ready()
    expect(page.locator("#record-error")).to_contain_text("stopped the recording")


@pytest.mark.long
def test_the_page_shows_the_position_and_each_intervention(page, stack, server, held):
    server.push(write_model(Path("lock.onnx"), 1.0), unguarded=True)
    car = held.enter_context(BackgroundCar(stack.port))
    expect(page.locator("#road-words")).to_contain_text("does not know")
    page.get_by_label("Safety driver").check()
    car.jpeg = lake_jpeg(right_m=3.4)
    expect(page.locator("#road-words")).to_contain_text("m right of centre")
    expect(page.locator("#departure")).to_have_text("The safety driver has the wheel")
    expect(page.locator("#events")).to_contain_text("took over from lock")
    expect(page.locator("#models li").first).to_contain_text("0 departures, 1 intervention")
    page.get_by_label("Safety driver").uncheck()
    expect(page.locator("#departure")).to_be_hidden()
    server.rollback()


@pytest.mark.long
def test_several_files_keep_their_names_and_can_be_shadowed_and_rolled_out(page, server):
    names = [f"{'long_' * 30}epoch{epoch}.onnx" for epoch in (10, 30)]
    page.locator("#file").set_input_files(
        [
            {"name": name, "mimeType": "", "buffer": model_bytes((n + 1) / 7)}
            for n, name in enumerate(names)
        ]
    )
    first, second = (page.locator("#models li", has_text=f"epoch{epoch}") for epoch in (10, 30))
    expect(page.locator("#uploaded")).to_contain_text("only stored")
    assert "epoch" not in server.models()["active"] + server.models()["shadow"]
    assert page.evaluate("uploaded.scrollWidth <= uploaded.clientWidth")
    second.get_by_role("button", name="Shadow").click()
    second.get_by_role("button", name="End shadow").click()
    wait_for(lambda: server.models()["shadow"] == "")
    first.get_by_role("button", name="Shadow").click()
    wait_for(lambda: server.models()["shadow"].endswith("epoch10"))
    first.get_by_role("button", name="Try guarded").click()
    expect(page.locator("#rollout")).to_contain_text("guarded rollout: waiting for a car")
    assert "epoch10" in page.evaluate("document.activeElement.closest('li').textContent")
    page.get_by_role("button", name="Roll back").click()
    page.get_by_text("History").click()
    expect(page.locator("#history li").first).to_contain_text("cancelled, by page")


@pytest.mark.long
def test_a_right_token_outlasts_a_reload_and_a_wrong_one_and_port_are_named(page):
    expect(page.locator("#wrong-port")).to_contain_text("the simulator cannot reach it")
    page.reload()
    expect(page.get_by_label("Token")).to_have_value(TOKEN)
    page.get_by_label("Token").fill("other")
    expect(page.locator("#token-error")).to_have_text("This token is wrong.")


@pytest.mark.long
def test_an_arrow_steers_from_a_list_and_a_hand_stays_on_its_car(page, stack, held):
    def steering_of(car):
        return ask(car).steering

    first, second = (held.enter_context(SimulatorClient(stack.port)) for _ in range(2))
    by_model = steering_of(first)
    expect(page.locator("#camera")).to_be_visible()
    page.locator("#camera").focus()
    page.keyboard.down("ArrowDown")
    page.wait_for_timeout(300)
    assert steering_of(first) == by_model
    page.keyboard.up("ArrowDown")

    page.locator("#upload-use").focus()
    page.keyboard.down("ArrowRight")
    held.callback(page.keyboard.up, "ArrowRight")
    wait_for(lambda: steering_of(first) == 1)
    expect(page.locator("#upload-use")).to_have_value("shadow")
    first.close()
    steering_of(second)
    expect(page.locator("#wheel-error")).to_contain_text("not connected")
    assert steering_of(second) == by_model


@pytest.mark.long
def test_an_automatic_rollback_is_announced_and_a_late_click_spares_the_good_model(
    page, stack, server, held
):
    server.push(write_model(Path("sound.onnx"), 0.011), unguarded=True)
    server.push(write_model(Path("wild.onnx"), 0.99))
    expect(page.locator("#steers")).to_have_text("Steering: wild on probation")
    expect(page.locator("#rollback")).to_be_enabled()
    car = LakeCar(held.enter_context(SimulatorClient(stack.port)))
    car.drive_until(lambda: server.models()["active"] == "sound")
    page.evaluate("rollback.click()")
    expect(page.locator("#automatic-rollback")).to_contain_text(
        "wild was rolled back automatically"
    )
    row = page.locator("#models li", has_text="wild")
    expect(row).to_contain_text("kept out")
    assert server.models()["active"] == "sound"
    row.get_by_role("button", name="Insist").click()
    expect(page.locator("#steers")).to_have_text("Steering: wild")
    expect(page.locator("#automatic-rollback")).to_be_hidden()
    expect(page.locator("#rollout")).to_be_hidden()


@pytest.mark.long
def test_a_change_whose_reply_is_lost_is_not_called_undone(page, server, held):
    def lose_the_reply(route):
        route.fetch()
        route.abort()

    server.push(write_model(Path("lost.onnx"), 0.012), activate=False)
    page.route("**/api/models/activate", lose_the_reply)
    held.callback(page.unroute, "**/api/models/activate")
    page.locator("#models li", has_text="lost").get_by_role("button", name="Activate").click()
    expect(page.locator("#model-error")).to_contain_text("may or may not have been made")
    assert server.models()["active"] == "lost"


@pytest.mark.long
def test_the_history_has_dates_and_stays_while_the_server_is_away(page, stack, server):
    server.push(write_model(Path("dated.onnx"), 0.013))
    page.get_by_text("History").click()
    latest = page.locator("#history li").first
    expect(latest).to_contain_text(re.compile(r"\d+/\d+/\d+.*dated"))
    stack.server.kill()
    expect(page.locator("#health-inference")).to_have_class("down")
    page.wait_for_timeout(1200)
    expect(latest).to_contain_text("dated")
    stack.server.start()
    stack.gateway.ready()
