"""A scripted person at the live page, who takes the wheel by the pointer when the car strays."""

import numpy as np
from playwright.sync_api import Page, expect

from proving_ground.simulator_client import Sight, SimulatorClient
from proving_ground.track.circuit import Circuit
from proving_ground.track.expert import expert_command
from recording.frames import encode_jpeg

_FRAME_S = 0.1
_STRAYS_M, _BACK_M, _HOLDS_ON_S = 1.2, 0.4, 2.5
_SHARES = np.linspace(-1, 1, 201)
_STEERINGS = _SHARES * (0.4 + 0.6 * _SHARES**2)  # As in sim_gateway/static/wheel.js.


class Pointer:
    def __init__(self, page: Page) -> None:
        expect(page.locator("#camera")).to_be_visible(timeout=60_000)
        box = page.locator("#camera").bounding_box()
        assert box
        self._mouse, self._box, self.is_down = page.mouse, box, False

    def steer(self, steering: float) -> None:
        share, box = float(np.interp(steering, _STEERINGS, _SHARES)), self._box
        self._mouse.move(box["x"] + box["width"] * (1 + share) / 2, box["y"] + box["height"] / 2)
        if not self.is_down:
            self._mouse.down()
        self.is_down = True

    def let_go(self) -> None:
        if self.is_down:
            self._mouse.up()
        self.is_down = False


def coach_a_lap(page: Page, port: int, circuit: Circuit) -> None:
    """With the page recording. The car waits for each reply, so no machine is too slow for it."""
    car, until_s = circuit.car, -1.0

    def drive_a_frame() -> None:
        client.send(Sight(encode_jpeg(circuit.view()), car.speed_mph, car.time_s, car.wheel))
        command = client.receive()
        assert command
        car.command(command.steering, command.throttle)
        circuit.advance(_FRAME_S)

    with SimulatorClient(port, timeout_s=60) as client:
        drive_a_frame()
        pointer = Pointer(page)
        page.get_by_role("button", name="Record").click()
        expect(page.get_by_role("button", name="Stop")).to_be_visible(timeout=60_000)
        while not circuit.laps:
            if abs(circuit.offset_m) > (_BACK_M if pointer.is_down else _STRAYS_M):
                until_s = car.time_s + _HOLDS_ON_S
            if car.time_s < until_s:
                pointer.steer(expert_command(circuit, car.speed_mph)[0])
            else:
                pointer.let_go()
            drive_a_frame()
        pointer.let_go()
        page.get_by_role("button", name="Stop").click()
        expect(page.get_by_role("button", name="Record")).to_be_visible(timeout=60_000)
