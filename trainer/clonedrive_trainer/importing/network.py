"""What every kind of imported network shares: the frame's way in, and the steering's way out."""

import zipfile
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import onnx

from clonedrive_core.model_file.contract import BadModelError, check_contract
from clonedrive_core.model_file.metadata import IMPORT_KEY, stamp
from clonedrive_core.model_file.model import SteeringModel
from clonedrive_core.plumbing.errors import UserError, one_line
from clonedrive_core.recording.frames import HEIGHT_PX, WIDTH_PX
from clonedrive_trainer.graphs.builder import OPSET, Chain, floats, integers
from clonedrive_trainer.graphs.colours import ONE_CHANNEL
from clonedrive_trainer.importing.advice import BY_ONNX, BY_SCRIPT
from clonedrive_trainer.importing.preprocessing import Preprocessing


class Network(ABC):
    height: int | None
    width: int | None
    """None where it takes any."""
    channels: int
    output_names: list[str]
    crops_itself = False
    scales_itself = False
    has_own_scaling = False
    """It scales itself, or has a Lambda that cannot be read and may."""
    is_keras_1 = False
    keras_version: tuple[int, ...] = ()
    takes_speed = False
    has_channels_first = False
    is_in_memory = False
    is_finished = False
    """Whether it is a model of ours already."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._naming_the_file():
            self._read()
            if self.channels not in (1, 3):
                raise UserError(
                    f"its input has {self.channels} channels, and an image has 1 or 3. Perhaps it"
                    f" takes several frames at once. {BY_SCRIPT}"
                )

    @abstractmethod
    def _read(self) -> None: ...

    @abstractmethod
    def _add_to(self, chain: Chain, given: Preprocessing) -> list[str]:
        """Add the nodes from the frame to the network's outputs. Return the outputs' names."""

    def understood(self, given: Preprocessing) -> list[str]:
        """What was worked out from the file, in words."""
        completed = self.completed(given)
        return [
            f"--{flag} {getattr(completed, flag)}, as {reason}"
            for flag, reason in (
                ("color", "its input has one channel"),
                ("scale", "--mean and --deviation are shares of 1"),
            )
            if getattr(completed, flag) != getattr(given, flag)
        ]

    def dropped_arithmetic(self, given: Preprocessing) -> str | None:
        """A warning, if --scale takes the place of something else that the file does."""
        return None

    def is_scale_inside(self, given: Preprocessing) -> bool:
        """Whether --scale stands for one of its layers, and not for something that a script did."""
        return False

    def completed(self, given: Preprocessing) -> Preprocessing:
        if given.color is None and self.channels == 1:
            given = replace(given, color="grey")
        statistics = (*(given.mean or ()), *(given.deviation or ()))
        if given.scale is None and statistics and max(statistics) <= 1:
            given = replace(given, scale="unit")
        return given

    @property
    def takes_whole_frames(self) -> bool:
        return (self.height, self.width, self.channels) == (HEIGHT_PX, WIDTH_PX, 3)

    def has_several_outputs(self, given: Preprocessing) -> bool:
        with self._naming_the_file():
            chain = Chain()
            self._join(chain, self._add_to(chain, self.completed(given)))
            return bool(chain.shape()[1] > 1)

    def missing_flags(self, given: Preprocessing) -> str | None:
        """A hint if the network must have had preprocessing outside it, and none is given."""
        if (
            self.takes_whole_frames
            or replace(given, pick=None, speed_input=None, reshape_channels=False)
            != Preprocessing()
        ):
            return None
        size = f"{self.height}x{self.width} images" if self.height else "images of any size"
        return (
            f"{self.path} takes {size}, so drive.py prepared them; say how with --crop TOP:BOTTOM,"
            " --color, --blur and --scale, or let `import` search, with --recording DIR or"
            " --track lake"
        )

    def to_onnx(self, preprocessing: Preprocessing, source_folder: str = "") -> bytes:
        with self._naming_the_file():
            chain = Chain()
            given = self.completed(preprocessing)
            if given.speed_input is not None and not self.takes_speed:
                raise UserError("it takes only an image, so leave out --speed-input")
            if given.reshape_channels and not self.has_channels_first:
                raise UserError("it takes its colours last, so leave out --reshape-channels")
            if (given.color in ONE_CHANNEL) != (self.channels == 1):
                raise UserError(
                    f"--color {given.color} does not give its {self.channels} channel(s)"
                )
            self._pick_steering(chain, self._add_to(chain, given), given.pick)
            if given.output_scale:
                given.output_formula.add_to(chain)
            model = chain.finish()
            origin = {"source": self.path.name, "is_scale_inside": self.is_scale_inside(given)}
            if source_folder:
                origin["source_folder"] = source_folder
            stamp(model, {IMPORT_KEY: origin | asdict(given)})
            content: bytes = model.SerializeToString()
            check_contract(content)
            SteeringModel(content).warm()
            return content

    def _one_image_among(self, shapes: Sequence[Sequence[Any]]) -> Sequence[Any]:
        """Beside the image, there may be one input of one number: the speed."""
        images = [shape for shape in shapes if len(shape) == 4]
        numbers = [shape for shape in shapes if list(shape[1:]) in ([], [1])]
        if any(len(shape) == 5 for shape in shapes) or len(images) > 1:
            raise UserError(
                f"it takes several frames at once, and a model of ours one. {BY_SCRIPT}"
            )
        if len(images) != 1 or len(numbers) != len(shapes) - 1 or len(numbers) > 1:
            shown = " and ".join(str([size or "N" for size in shape]) for shape in shapes[:4])
            raise UserError(
                f"it takes {shown}, and not one image with at most one number beside it. Give any"
                f" other input a fixed value inside the network; then {BY_ONNX}"
            )
        self.takes_speed = bool(numbers)
        return images[0]

    def _speed(self, chain: Chain, given: Preprocessing, rank: int) -> str:
        if given.speed_input is None:
            raise UserError(
                "it takes a number beside the image, probably the speed. Fix that with"
                " --speed-input: 15 for 15 mph, or 0.5 if drive.py divided the speed by 30"
            )
        shape = chain.frames_by(*[1] * (rank - 1))
        return chain.aside("Expand", shape, start=chain.constant(floats(given.speed_input)))

    def _join(self, chain: Chain, outputs: list[str]) -> None:
        first, *others = (chain.aside("Reshape", chain.frames_by(-1), start=n) for n in outputs)
        chain.add("Concat", *others, start=first, axis=1)

    def _pick_steering(self, chain: Chain, outputs: list[str], pick: str | None) -> None:
        if pick in self.output_names:
            outputs = [outputs[self.output_names.index(pick)]]
            pick = None
        self._join(chain, outputs)
        count = chain.shape()[1]
        if pick is None and count == 1:
            return
        if pick is None or not pick.isdecimal() or int(pick[:9]) >= count:
            names = ", ".join(one_line(name, 40) for name in self.output_names[:8])
            raise UserError(
                f"it gives {count} value(s) for a frame; say which is the steering, with --pick and"
                f" a number from 0 to {count - 1}, or an output's name: {names}"
            )
        chain.add("Gather", integers(int(pick)), axis=1)

    def _input_size(self, given: Preprocessing) -> tuple[int, int]:
        height, width = self._size_by_flags(given) or given.cropped_size
        return self.height or height, self.width or width

    def _size_by_flags(self, given: Preprocessing) -> tuple[int, ...] | None:
        return given.cropped_size if given.crop_after_resize else given.size

    def _check_size(self, given: Preprocessing) -> None:
        size = self._size_by_flags(given)
        if size and tuple(size) != self._input_size(given):
            raise UserError(
                f"it takes {self.height}x{self.width} images, and these flags make"
                f" {size[0]}x{size[1]}. If the script resized to --size and then cut off --crop,"
                " say so with --crop-after-resize; or else leave out --size"
            )

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except UserError as error:
            reason = str(error).removeprefix(f"{self.path}: ")
            if "ValidateOpsetForDomain" in reason:
                reason = (
                    "its opset is too new for the installed ONNX Runtime; export it again with"
                    f" opset_version={OPSET}"
                )
            elif isinstance(error, BadModelError) and "ONNXRuntimeError" in reason:
                reason = (
                    "its layers do not fit together. If a Lambda resized, give --size; and weights"
                    f" in a file of their own may be another network's. {reason}"
                )
            raise UserError(f"cannot import {self.path}: {reason}") from error
        except (
            LookupError,
            ValueError,
            TypeError,
            AttributeError,
            OSError,
            RuntimeError,
            zipfile.BadZipFile,
            onnx.checker.ValidationError,
        ) as error:  # A damaged file can fail any step of reading its structure.
            reason = f"it is damaged, or no Keras or ONNX model ({one_line(repr(error), 120)})"
            raise UserError(f"cannot import {self.path}: {reason}") from error
