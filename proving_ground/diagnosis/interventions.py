"""Changes to what a pilot sees or says, and the commands that make them for a model's file."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from plumbing.shell import command_line
from proving_ground.simulation.policy import Answer, Pilot, View
from recording.frames import Image, encode_jpeg
from recording.vehicle import within_full_scale

_SHIFTS_PX = (-30, -15, 15, 30)


class Rewiring(NamedTuple):
    """The pilot with other preprocessing."""

    words: str
    """As in "it gets through with ..."."""
    pilot: Pilot
    cure: str
    command: str = ""


@dataclass(frozen=True)
class Patient:
    name: str
    pilot: Pilot
    file: Sequence[str] = ()
    """A model's path, and any flags that it needs. Empty for a function or a script."""
    reimports: Callable[[], Sequence[Rewiring]] = tuple
    """For an imported model: itself with each of the other usual flags."""
    rescaling_command: Callable[[str], str] = lambda formula: ""

    def command(self, *words: object) -> str:
        """With the model's file in place of `None`."""
        if not self.file:
            return ""
        spelt = (part for word in words for part in (self.file if word is None else [word]))
        return command_line(["clonedrive", *spelt])

    def named(self, ending: str) -> str:
        """For a new file that is made from the model's."""
        path = Path(self.file[0] if self.file else self.name)
        return str(path.with_name(f"{path.stem}-{ending}.onnx"))


class Rescaled(Pilot):
    def __init__(self, pilot: Pilot, gain: float, offset: float) -> None:
        self._pilot = pilot
        self._gain = gain
        self._offset = offset
        self.works_the_pedals = pilot.works_the_pedals

    def answer(self, view: View) -> Answer:
        answer = self._pilot.answer(view)
        steering = (answer.steering + self._offset) * self._gain
        return answer._replace(steering=within_full_scale(steering))

    @property
    def formula(self) -> str:
        """As `--output-scale` takes it."""
        if not self._offset:
            return f"y*{self._gain:g}"
        return f"y{self._offset:+g}" if self._gain == 1 else f"(y{self._offset:+g})*{self._gain:g}"


class SteeringOnly(Pilot):
    """Its speed is held for it, whatever throttle it asks for."""

    def __init__(self, pilot: Pilot) -> None:
        self._pilot = pilot

    def answer(self, view: View) -> Answer:
        return Answer(self._pilot.answer(view).steering)


class _Retouched(Pilot):
    def __init__(self, pilot: Pilot, retouch: Callable[[Image], np.ndarray]) -> None:
        self._pilot = pilot
        self._retouch = retouch
        self.works_the_pedals = pilot.works_the_pedals

    def answer(self, view: View) -> Answer:
        frame = np.ascontiguousarray(self._retouch(view.frame))
        jpeg = encode_jpeg(frame) if self.works_the_pedals else b""  # Only a script reads that.
        return self._pilot.answer(view._replace(frame=frame, jpeg=jpeg))


def rewirings_of(patient: Patient) -> Sequence[Rewiring]:
    return patient.reimports() or list(_retouchings(patient))


def _retouchings(patient: Patient) -> Iterator[Rewiring]:
    """We cannot reach its own preprocessing, but can change the frame before that."""
    for colour, words, code in (
        ("bgr", "red and blue swapped", cv2.COLOR_RGB2BGR),
        ("yuv", "the frame changed to YUV", cv2.COLOR_RGB2YUV),
    ):

        def recolour(frame: Image, code: int = code) -> np.ndarray:
            return cv2.cvtColor(frame, code)

        command = patient.command(
            "import", None, "--color", colour, "--out", patient.named("fixed")
        )
        cure = f"It wants {colour.upper()}, and the simulator's frames are RGB."
        yield Rewiring(words, _Retouched(patient.pilot, recolour), cure, command)
    for shift_px in () if patient.file else _SHIFTS_PX:

        def shift(frame: Image, shift_px: int = shift_px) -> np.ndarray:
            return frame.take(np.arange(len(frame)) + shift_px, axis=0, mode="clip")

        words = f"its crop moved {abs(shift_px)} rows {'down' if shift_px > 0 else 'up'}"
        yield Rewiring(words, _Retouched(patient.pilot, shift), "Crop as you did in training.")
