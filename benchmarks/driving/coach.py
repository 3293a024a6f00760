"""A scripted person at the live page, who takes the wheel by the pointer when the car strays."""

from collections.abc import Callable

import numpy as np
from playwright.sync_api import Page, expect

from clonedrive_core.plumbing.network import LOOPBACK
from clonedrive_core.proving_ground.simulation.circuit import Circuit, Lap
from clonedrive_core.proving_ground.simulation.expert import expert_command
from clonedrive_core.proving_ground.simulation.through_gateway import drive_laps

# The default network, but never shown how to recover: it laps the gentle track and no other.
NAIVE_RECIPE = """format_version = 2
extends = "default"
data.side_cameras = false
augment = { shift_m = 0, turn_rad = 0 }
training.pair_weight = 0
"""
_FRAMES_PER_S = 15
_STRAYS_M = 1.2
_BACK_M = 0.4
_HOLDS_ON_S = 2.5
_SHARES = np.linspace(-0.995, 0.995, 201)  # A press on the very edge would miss the image.
_STEERINGS = _SHARES * (0.4 + 0.6 * _SHARES**2)  # As in the live page's wheel.js.


class Pointer:
    def __init__(self, page: Page) -> None:
        expect(page.locator("#camera")).to_be_visible(timeout=60_000)
        box = page.locator("#camera").bounding_box()
        assert box
        self._mouse = page.mouse
        self._box = box
        self.is_down = False

    def steer(self, steering: float) -> None:
        share = float(np.interp(steering, _STEERINGS, _SHARES))
        box = self._box
        self._mouse.move(box["x"] + box["width"] * (1 + share) / 2, box["y"] + box["height"] / 2)
        if not self.is_down:
            self._mouse.down()
        self.is_down = True

    def let_go(self) -> None:
        if self.is_down:
            self._mouse.up()
        self.is_down = False


def lap_of(port: int, circuit: Circuit, each_frame: Callable[[], bool] = lambda: False) -> Lap:
    """The car waits for its replies, so no machine is too slow for it."""
    return next(
        drive_laps(
            circuit,
            port,
            host=LOOPBACK,
            frames_per_s=_FRAMES_PER_S,
            real_time=False,
            should_stop=each_frame,
        )
    )


def coach_a_lap(page: Page, port: int, circuit: Circuit, sloppy_steering: float = 0.0) -> None:
    """Drive a lap, and take the wheel from the page where the car strays.

    With the page recording. A sloppy coach holds the wheel at that, whatever comes.
    """
    car = circuit.car
    until_s = -1.0
    pointer: Pointer | None = None

    def watch() -> bool:
        nonlocal pointer, until_s
        if car.time_s > 0:  # The page shows its image once a car has connected.
            pointer = pointer or Pointer(page)
            if abs(circuit.offset_m) > (_BACK_M if pointer.is_down else _STRAYS_M):
                until_s = car.time_s + _HOLDS_ON_S
            if sloppy_steering:
                pointer.steer(sloppy_steering)
            elif car.time_s < until_s:
                pointer.steer(expert_command(circuit, car.speed_mph)[0])
            else:
                pointer.let_go()
        return False

    page.get_by_role("button", name="Record").click()
    expect(page.get_by_role("button", name="Stop")).to_be_visible(timeout=60_000)
    lap_of(port, circuit, watch)
    page.mouse.up()
    page.get_by_role("button", name="Stop").click()
    expect(page.get_by_role("button", name="Record")).to_be_visible(timeout=60_000)
