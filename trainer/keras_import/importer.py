"""From a Keras file to a model file, and finding the preprocessing that it was trained with."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import NamedTuple, get_args

import numpy as np

from model_file.metadata import IMPORT_KEY, stamp
from model_file.model import SteeringModel
from plumbing.errors import UserError, one_line
from recording.frames import HEIGHT_PX, WIDTH_PX
from recording.reader import Recording
from trainer.keras_import.files import read_keras
from trainer.keras_import.graph import Chain
from trainer.keras_import.layers import add_layer
from trainer.keras_import.preprocessing import Colour, Preprocessing, Scale
from trainer.labels import smoothed_steering
from trainer.scaling import SCALINGS

_TRIAL_FRAMES, _TRIAL_SMOOTHING_FRAMES = 300, 9
_SCALE_CHOICES = "--scale unit (x/255), signed (x/127.5-1) or centered (x/255-0.5)"


class Trial(NamedTuple):
    correlation: float
    preprocessing: Preprocessing


class KerasModel:
    def __init__(self, path: Path) -> None:
        self._path = path
        with self._naming_the_file():
            self._layers = read_keras(path)
            first = self._layers[0].config
            _, self._height, self._width, channels = (
                first.get("batch_shape") or first["batch_input_shape"]
            )
            if channels != 3:
                raise UserError(f"its input has {channels} channel(s) last; only 3 are supported")
        self._lambdas = [layer for layer in self._layers if layer.kind == "Lambda"]

    def missing_flags(self, given: Preprocessing) -> str | None:
        """A hint if the network must have had preprocessing outside it, and none is given."""
        if (self._height, self._width) == (HEIGHT_PX, WIDTH_PX) or given != Preprocessing():
            return None
        return (
            f"{self._path} takes {self._height}x{self._width} images, so drive.py prepared them;"
            " say how with --crop TOP:BOTTOM, --color, --blur and --scale"
        )

    def to_onnx(self, preprocessing: Preprocessing) -> bytes:
        with self._naming_the_file():
            if len(self._lambdas) > 1:
                raise UserError(f"its {self._lambdas[1]} is a second Lambda; --scale replaces one")
            if self._lambdas and preprocessing.scale is None:
                raise UserError(
                    f"its {self._lambdas[0]} holds code, which is never run;"
                    f" say what it does with {_SCALE_CHOICES}"
                )
            chain, scaling = Chain(), SCALINGS[preprocessing.scale or "none"]
            preprocessing.add_to(chain, self._height or HEIGHT_PX, self._width or WIDTH_PX)
            if not self._lambdas:
                chain.scale(*scaling)
            for layer in self._layers:
                if layer.kind != "Lambda":
                    add_layer(chain, layer)
                elif chain.is_flat:
                    raise UserError(f"its {layer} does not act on the image, so it is no scaling")
                else:
                    chain.scale(*scaling)
            model = chain.finish()
            stamp(model, {IMPORT_KEY: {"source": self._path.name, **asdict(preprocessing)}})
            content: bytes = model.SerializeToString()
            SteeringModel(content).warm()
            return content

    def try_candidates(self, given: Preprocessing, recording: Recording) -> list[Trial]:
        """Each colour and scale left open, by how well it follows the driver. Best first."""
        sampled = list(recording.sample_frames(_TRIAL_FRAMES))
        driver = smoothed_steering(recording, _TRIAL_SMOOTHING_FRAMES)[[row for row, _ in sampled]]
        if len(sampled) < 2 or driver.std() == 0:
            raise UserError(f"{recording.name} has too few frames, or no steering, to judge by")
        trials = []
        for colour in [given.color] if given.color else get_args(Colour):
            for scale in [given.scale] if given.scale else get_args(Scale):
                candidate = replace(given, color=colour, scale=scale)
                model = SteeringModel(self.to_onnx(candidate))
                steering = np.array([model.steer(frame) for _, frame in sampled])
                correlation = np.corrcoef(steering, driver)[0, 1] if steering.std() else 0.0
                trials.append(Trial(float(correlation), candidate))
        return sorted(trials, key=lambda trial: -trial.correlation)

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except UserError as error:
            reason = str(error).removeprefix(f"{self._path}: ")
            raise UserError(f"cannot import {self._path}: {reason}") from error
        except (
            LookupError,
            ValueError,
            TypeError,
            AttributeError,
            OSError,
            RuntimeError,
            zipfile.BadZipFile,
        ) as error:  # A damaged file can fail any step of reading its structure.
            reason = f"it is damaged, or no Keras model ({one_line(repr(error), 120)})"
            raise UserError(f"cannot import {self._path}: {reason}") from error
