"""Changes to what a policy sees or says, and the commands that make them for a model's file."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from clonedrive_core.car.vehicle import within_full_scale
from clonedrive_core.plumbing.shell import our_command
from clonedrive_core.proving_ground.simulation.policy import Action, Observation, Policy
from clonedrive_core.recording.frames import Image, encode_jpeg

_SHIFTS_PX = (-30, -15, 15, 30)


class Variant(NamedTuple):
    """The policy with other preprocessing."""

    words: str
    """As in "it gets through with ..."."""
    policy: Policy
    cure: str
    command: str = ""


@dataclass(frozen=True)
class Subject:
    name: str
    policy: Policy
    file: Sequence[str] = ()
    """A model's path, and any flags that it needs. Empty for a function or a script."""
    reimports: Callable[[], Sequence[Variant]] = tuple
    """For an imported model: itself with each of the other usual flags."""
    rescaling_command: Callable[[str], str] = lambda formula: ""

    def command(self, *words: object) -> str:
        """Return a command line, with the model's file in place of `None`."""
        if not self.file:
            return ""
        spelt = (part for word in words for part in (self.file if word is None else [word]))
        return our_command(*spelt)

    def named(self, ending: str) -> str:
        """Return a name for a new file that is made from the model's."""
        path = Path(self.file[0] if self.file else self.name)
        return str(path.with_name(f"{path.stem}-{ending}.onnx"))


class Rescaled(Policy):
    def __init__(self, policy: Policy, gain: float, offset: float) -> None:
        self._policy = policy
        self._gain = gain
        self._offset = offset
        self.works_the_pedals = policy.works_the_pedals

    def answer(self, view: Observation) -> Action:
        answer = self._policy.answer(view)
        steering = (answer.steering + self._offset) * self._gain
        return answer._replace(steering=within_full_scale(steering))

    @property
    def formula(self) -> str:
        """The change, as `--output-scale` takes it."""
        if not self._offset:
            return f"y*{self._gain:g}"
        return f"y{self._offset:+g}" if self._gain == 1 else f"(y{self._offset:+g})*{self._gain:g}"


class SteeringOnly(Policy):
    """A policy whose speed is held for it, whatever throttle it asks for."""

    def __init__(self, policy: Policy) -> None:
        self._policy = policy

    def answer(self, view: Observation) -> Action:
        return Action(self._policy.answer(view).steering)


class _Retouched(Policy):
    def __init__(self, policy: Policy, retouch: Callable[[Image], np.ndarray]) -> None:
        self._policy = policy
        self._retouch = retouch
        self.works_the_pedals = policy.works_the_pedals

    def answer(self, view: Observation) -> Action:
        frame = np.ascontiguousarray(self._retouch(view.frame))
        jpeg = encode_jpeg(frame) if self.works_the_pedals else b""  # Only a script reads that.
        return self._policy.answer(view._replace(frame=frame, jpeg=jpeg))


def variants_of(subject: Subject) -> Sequence[Variant]:
    return subject.reimports() or list(_retouchings(subject))


def _retouchings(subject: Subject) -> Iterator[Variant]:
    """We cannot reach its own preprocessing, but can change the frame before that."""
    for colour, words, code in (
        ("bgr", "red and blue swapped", cv2.COLOR_RGB2BGR),
        ("yuv", "the frame changed to YUV", cv2.COLOR_RGB2YUV),
    ):

        def recolour(frame: Image, code: int = code) -> np.ndarray:
            return cv2.cvtColor(frame, code)

        command = subject.command(
            "import", None, "--color", colour, "--out", subject.named("fixed")
        )
        cure = f"It wants {colour.upper()}, and the simulator's frames are RGB."
        yield Variant(words, _Retouched(subject.policy, recolour), cure, command)
    for shift_px in () if subject.file else _SHIFTS_PX:

        def shift(frame: Image, shift_px: int = shift_px) -> np.ndarray:
            return frame.take(np.arange(len(frame)) + shift_px, axis=0, mode="clip")

        words = f"its crop moved {abs(shift_px)} rows {'down' if shift_px > 0 else 'up'}"
        yield Variant(words, _Retouched(subject.policy, shift), "Crop as you did in training.")
