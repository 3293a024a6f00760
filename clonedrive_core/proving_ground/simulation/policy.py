"""Whatever drives the built-in car: a model, a user's function, or a program of their own."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from clonedrive_core.proving_ground.offline.replay import Driver, ask
from clonedrive_core.recording.frames import Image, decode_frame, encode_jpeg


class Observation(NamedTuple):
    """What the simulator would send."""

    jpeg: bytes
    frame: Image
    """That JPEG, decoded."""
    speed_mph: float
    wheel: float


def observe(camera: Callable[[], Image], speed_mph: float, wheel: float) -> Observation:
    jpeg = encode_jpeg(camera())
    return Observation(jpeg, decode_frame(jpeg), speed_mph, wheel)


class Action(NamedTuple):
    steering: float
    throttle: float | None = None
    """None has the scenario's speed held for it."""


class Policy(ABC):
    """Whatever drives the car.

    It may keep state: it is asked in order, and on the thread that asked for the lap.
    """

    works_the_pedals = False

    @abstractmethod
    def answer(self, view: Observation) -> Action: ...


class ModelPolicy(Policy):
    def __init__(self, driver: Driver) -> None:
        self._driver = driver

    def answer(self, view: Observation) -> Action:
        return Action(ask(self._driver, view.frame))


def as_policy(driver: Driver | Policy) -> Policy:
    return driver if isinstance(driver, Policy) else ModelPolicy(driver)
