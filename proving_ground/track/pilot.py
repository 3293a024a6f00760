"""Whatever drives the built-in car: a model, a user's function, or a program of their own."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from proving_ground.replay import Driver, ask
from recording.frames import Image


class View(NamedTuple):
    """What the simulator would send."""

    jpeg: bytes
    frame: Image
    """That JPEG, decoded."""
    speed_mph: float
    wheel: float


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
