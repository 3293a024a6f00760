"""From what a script does to the flags of `import`, with what the network's file adds."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from clonedrive_core.plumbing.errors import UserError
from clonedrive_trainer.data.scaling import SCALINGS
from clonedrive_trainer.importing.advice import BY_SCRIPT
from clonedrive_trainer.importing.network import Network
from clonedrive_trainer.importing.preprocessing import NAMED_SCALES, Preprocessing
from clonedrive_trainer.importing.scripts.frames import Operation
from clonedrive_trainer.importing.scripts.imaging import PILLOW_DEFAULT
from clonedrive_trainer.importing.scripts.reading import Script
from clonedrive_trainer.importing.scripts.values import Line, ScriptError

# By the colour space, and whether red and blue were the other way round from what it expects.
_COLOURS = {
    ("yuv", False): "yuv",
    ("yuv", True): "yuv-2017",
    ("hsv", False): "hsv",
    ("hsv", True): "hsv-bgr",
    ("gray", False): "grey",
    ("gray", True): "grey-bgr",
    ("ycrcb", False): "ycrcb",
}
_ONE_CHANNEL_OF = {
    **{("rgb", at): name for at, name in enumerate(("red", "green", "blue"))},
    **{("bgr", at): name for at, name in enumerate(("blue", "green", "red"))},
    ("yuv", 0): "grey",
    ("yuv-2017", 0): "grey-bgr",
    ("ycrcb", 0): "grey",
    ("hsv", 1): "saturation",
    ("hsv-bgr", 1): "saturation",
}
_BICUBIC_PILLOW_FROM_KERAS = (2, 3)  # Pillow 7 changed its default in January 2020.


class InexpressibleError(UserError):
    """The script does something that no flag can, or that cannot be followed."""

    reshapes_channels = False


@dataclass
class Translation:
    script: Script
    flags: dict[str, Any] = field(default_factory=dict)
    understood: list[str] = field(default_factory=list)
    """Each with its file and line."""
    warnings: list[str] = field(default_factory=list)
    """What is assumed, or left out."""
    smoothing: tuple[float, ...] = ()
    """The weights of the network's last answers in what it sends, the newest first."""

    @property
    def preprocessing(self) -> Preprocessing:
        return Preprocessing(**self.flags)

    @property
    def as_typed(self) -> str:
        return " ".join(self.preprocessing.as_typed) or "no flags"


def translate(script: Script, network: Network) -> Translation:
    """Raises `InexpressibleError`, or `ScriptError` if the script is for another network."""
    translator = _Translator(script, network)
    frame = script.prediction.frame
    for step in frame.steps:
        translator.add(step)
    made = frame.height, frame.width, frame.channels
    taken = network.height, network.width, network.channels
    if any(None not in pair and pair[0] != pair[1] for pair in zip(made, taken, strict=True)):
        sizes = ("x".join(str(size or "N") for size in shape) for shape in (made, taken))
        raise ScriptError(
            "{} makes images of {}, and this network takes {}".format(script.path.name, *sizes)
        )
    translator.finish()
    return translator.result


class _Translator:
    def __init__(self, script: Script, network: Network) -> None:
        self.result = Translation(script, warnings=list(script.warnings))
        self._flags = self.result.flags
        self._network = network
        self._is_swapped = False
        self._size: tuple[int, int] | None = None
        self._gain = np.ones(1)
        self._offset = np.zeros(1)

    def add(self, step: Operation) -> None:
        is_too_late = "reshape_channels" in self._flags and not _is_uniform_scale(step)
        words = None if is_too_late else getattr(self, f"_add_{step.kind}")(step)
        if words is None:
            what = "cannot be followed" if step.kind == "other" else "no flag can do in this order"
            error = InexpressibleError(
                f"{step.line} does something to the frame that {what}: `{step.line.code}`."
                f" Say what it does with the flags of `import`. {BY_SCRIPT}"
            )
            steps = self.result.script.prediction.frame.steps
            error.reshapes_channels = any(step.kind == "view" for step in steps)
            raise error
        if step.kind in ("resize", "blur", "colour") and not step.is_on_bytes:
            self._flags["no_rounding"] = True
        self._say(step.line, words)

    def finish(self) -> None:
        script = self.result.script
        self._say(script.prediction.line, "gives the frame to the network")
        if self._is_swapped:
            self._flags["color"] = "bgr"
        if self._size and ("crop_after_resize" in self._flags or self._network.height is None):
            self._flags["size"] = self._size
        if self._network.takes_speed and len(script.prediction.other_inputs) == 1:
            (self._flags["speed_input"],) = script.prediction.other_inputs
        self._finish_scale()
        self._finish_steering()
        if script.speed and script.speed.fixed_throttle:
            throttle = f"keeps the throttle at {script.speed.fixed_throttle:.2g}"
            self._say(script.speed.line, f"{throttle}, which holds {script.speed.mph:g} mph")
        elif script.speed:
            self._say(script.speed.line, f"aims for {script.speed.mph:g} mph")

    def _say(self, line: Line | None, words: str) -> None:
        self.result.understood.append(f"{line or self.result.script.path.name} {words}")

    @property
    def _is_scaled(self) -> bool:
        return bool((self._gain != 1).any() or self._offset.any())

    def _add_other(self, step: Operation) -> None:
        return None

    def _add_view(self, step: Operation) -> str:
        self._flags["reshape_channels"] = True
        return "reshapes the frame so that its colours seem to come first"

    def _add_crop(self, step: Operation) -> str | None:
        if "resize" in self._flags and "crop_after_resize" not in self._flags:
            if "crop" in self._flags:
                return None
            self._flags["crop_after_resize"] = True
        margins = np.add(step.value, (*self._flags.get("crop", ()), 0, 0, 0, 0)[:4]).tolist()
        self._flags["crop"] = tuple(margins if any(margins[2:]) else margins[:2])
        return f"crops {':'.join(map(str, step.value if any(step.value[2:]) else step.value[:2]))}"

    def _add_resize(self, step: Operation) -> str | None:
        height, width, method = step.value
        if "resize" in self._flags:
            return None
        if method == PILLOW_DEFAULT:
            is_old = () < self._network.keras_version < _BICUBIC_PILLOW_FROM_KERAS
            method = "pil-nearest" if is_old or self._network.is_keras_1 else "pil"
        if self._flags.get("color") in ("hsv", "hsv-bgr", "saturation"):
            self._flags["color_before_resize"] = True
        self._flags["resize"] = method
        self._size = (height, width) if height else None
        return f"resizes to {f'{height}x{width}' if height else 'the input size'} ({method})"

    def _add_swap(self, step: Operation) -> str | None:
        if "color" in self._flags:
            return None
        self._is_swapped = not self._is_swapped
        self._gain = self._gain[::-1]
        self._offset = self._offset[::-1]
        return "swaps red and blue"

    def _add_colour(self, step: Operation) -> str | None:
        space, is_from_bgr = step.value
        is_swapped = is_from_bgr != self._is_swapped
        if space == "yuv" and self._network.is_keras_1:
            is_swapped = not is_swapped
            self.result.warnings.append(
                f"{step.line}: the file is Keras 1's, so its OpenCV is taken to have swapped red"
                " and blue for YUV, as it did then. If not, give the flags, with another --color"
            )
        is_unit = np.allclose(self._gain, 1 / 255) and not self._offset.any() and space != "hsv"
        if "color" in self._flags or (self._is_scaled and not is_unit):
            return None
        self._is_swapped = False
        self._flags["color"] = _COLOURS.get((space, is_swapped))
        return self._flags["color"] and f"converts to {self._flags['color']}"

    def _add_channel(self, step: Operation) -> str | None:
        space = self._flags.get("color", "bgr" if self._is_swapped else "rgb")
        colour = _ONE_CHANNEL_OF.get((space, step.value)) if len(self._gain) == 1 else None
        self._is_swapped = False
        self._flags["color"] = colour
        return colour and f"keeps one channel, which is {colour}"

    def _add_blur(self, step: Operation) -> str | None:
        if "blur" in self._flags:
            return None
        if "resize" in self._flags:
            self._flags["blur_after_resize"] = True
        elif self._flags.get("color") in ("hsv", "hsv-bgr", "saturation"):
            self._flags["color_before_resize"] = True
        self._flags["blur"] = step.value
        return f"blurs by {step.value}x{step.value}"

    def _add_scale(self, step: Operation) -> str:
        gain, offset = map(np.array, step.value)
        self._gain = self._gain * gain
        self._offset = self._offset * gain + offset
        if len(self._gain) == len(self._offset) == 1:
            return f"scales to {_formula('x', self._gain[0], self._offset[0])}"
        return "normalises each channel"

    def _finish_scale(self) -> None:
        if not self._is_scaled:
            return
        if self._network.has_own_scaling:
            self._flags["keep_lambda"] = True
        if len(self._gain) > 1 or len(self._offset) > 1:
            self._flags["scale"] = "none"
            self._flags["mean"] = tuple((-self._offset / self._gain).tolist())
            self._flags["deviation"] = tuple((1 / self._gain).tolist())
            return
        own = [self._gain, self._offset]
        named = (name for name in NAMED_SCALES if np.allclose(SCALINGS[name], own))
        self._flags["scale"] = next(named, _formula("x", self._gain[0], self._offset[0]))

    def _finish_steering(self) -> None:
        steering = self.result.script.steering
        gain = round(sum(steering.weights.values()), 2 if len(steering.weights) > 1 else 9)
        if steering.pick is not None or self._network.has_several_outputs(
            self.result.preprocessing
        ):
            self._flags["pick"] = str(steering.pick or 0)
        if gain != 1 or steering.offset:
            self._flags["output_scale"] = _formula("y", gain, steering.offset)
            self._say(steering.line, f"steers by {self._flags['output_scale']}")
        if len(steering.weights) > 1:
            frames = range(max(steering.weights), min(steering.weights) - 1, -1)
            total = sum(steering.weights.values())
            self.result.smoothing = tuple(steering.weights.get(at, 0.0) / total for at in frames)
            newest = f"with a weight of {self.result.smoothing[0]:.2g} for the newest frame"
            self._say(steering.line, f"smooths the steering, {newest}")
        self.result.warnings += [
            f"{line} changes the steering in a way that the model lacks: `{line.code}`"
            for line in sorted(steering.unexpressed)
        ]


def _is_uniform_scale(step: Operation) -> bool:
    return step.kind == "scale" and all(len(values) == 1 for values in step.value)


def _formula(name: str, gain: float, offset: float) -> str:
    scaled = f"{name}/{1 / gain:.8g}" if name == "x" and abs(gain) < 1 else f"{name}*{gain:.8g}"
    return scaled.removesuffix("*1") + (f"{offset:+.8g}" if offset else "")
