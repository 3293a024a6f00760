"""Whatever drives the built-in car: a model, a user's function, or a program of their own."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from proving_ground.offline.replay import Driver, ask
from recording.frames import Image, decode_frame, encode_jpeg


class View(NamedTuple):
    """What the simulator would send."""

    jpeg: bytes
    frame: Image
    """That JPEG, decoded."""
    speed_mph: float
    wheel: float


def view_of(camera: Callable[[], Image], speed_mph: float, wheel: float) -> View:
    jpeg = encode_jpeg(camera())
    return View(jpeg, decode_frame(jpeg), speed_mph, wheel)


class Answer(NamedTuple):
    steering: float
    throttle: float | None = None
    """None has the trial's speed held for it."""


class Pilot(ABC):
    """It may keep state: it is asked in order, and on the thread that asked for the lap."""

    works_the_pedals = False

    @abstractmethod
    def answer(self, view: View) -> Answer: ...


class SteeringPilot(Pilot):
    def __init__(self, driver: Driver) -> None:
        self._driver = driver

    def answer(self, view: View) -> Answer:
        return Answer(ask(self._driver, view.frame))


def as_pilot(driver: Driver | Pilot) -> Pilot:
    return driver if isinstance(driver, Pilot) else SteeringPilot(driver)
