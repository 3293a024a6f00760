"""Finding the flags that were left open, by how well each choice follows a recording's driver."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from clonedrive_core.model_file.model import SteeringModel
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.recording.frames import HEIGHT_PX, WIDTH_PX, Floats
from clonedrive_core.recording.recording import Recording
from clonedrive_trainer.data.labels import smoothed_steering
from clonedrive_trainer.graphs.colours import AFTER_RESIZING, ONE_CHANNEL, Colour
from clonedrive_trainer.importing.network import Network
from clonedrive_trainer.importing.preprocessing import NAMED_SCALES, Preprocessing

_FRAMES = 240
_SMOOTHING_FRAMES = 9  # About a second, which evens out a keyboard's taps.
_CROPS_IN_A_DIAGNOSIS = 9
_COLOURS: dict[int, tuple[Colour, ...]] = {
    3: ("rgb", "yuv", "bgr", "yuv-2017", "hsv"),
    1: ("grey", "saturation"),
}
# Rows off the top and off the bottom. The first stays unless another fits clearly better.
_USUAL_CROPS = (
    (60, 25),
    (0, 0),
    (60, 20),
    (50, 20),
    (70, 25),
    (65, 25),
    (55, 25),
    (40, 20),
    (32, 25),
    (70, 20),
    (60, 0),
    (80, 20),
    (40, 0),
    (80, 0),
    (40, 25),
    (20, 20),
)
# Sound models steer up to twice as hard as a driver, as they were taught to recover.
_USUAL_ERROR = 2.0
_USUAL_GAIN = 2.0
_ERROR_WEIGHT = 0.3  # Of an error or a gain beyond those, against the correlation.
_CLEARLY_BETTER = 0.05  # A driver's wandering moves the fit this much, so the usual crop stays.
_NEAR_TIE = 0.05  # Flags that fit within this of the best are its rivals.
_OTHER_STEERING = 0.1  # Flags that steer within this of each other are as good as the same.
_LOOKS_CROPPED = 3
# A much-copied course script, which a third of public models were trained by.
_COURSE_SHAPE = 66, 200, 3
_COURSE_SCRIPT: dict[str, Any] = {"crop": (60, 25), "color": "yuv", "scale": "unit", "blur": 3}
_WEAK_CORRELATION = 0.4  # Models that lap follow other drivers more closely than this.
_LARGE_ERROR = 2.5  # Times that of always steering straight.


class Attempt(NamedTuple):
    correlation: float
    preprocessing: Preprocessing
    error: float
    """Root mean square, as a multiple of that of always steering straight."""
    line: tuple[float, float]
    """The offset to take off its steering, and the gain after that, to match the driver's."""
    steering: Floats

    @property
    def flags(self) -> str:
        """The flags that are searched, as one would type them."""
        given = self.preprocessing
        values = ":".join(map(str, given.crop or (0, 0))), given.color, given.blur, given.scale
        named = zip(("crop", "color", "blur", "scale"), values, strict=True)
        words = " ".join(f"--{flag} {value}" for flag, value in named if value)
        if given.color_before_resize:
            words += " --color-before-resize"
        if given.keep_lambda:
            words += " --keep-lambda"
        return words

    @property
    def fit(self) -> float:
        """Correlation alone is blind to gain and offset, and error alone favours doing nothing."""
        excess = max(self.error / _USUAL_ERROR, 1) * max(self.line[1] / _USUAL_GAIN, 1)
        return self.correlation - _ERROR_WEIGHT * float(np.log(excess))


def search(network: Network, given: Preprocessing, recording: Recording) -> list[Attempt]:
    """The choice comes first, and then the others by their fit."""
    sampled = list(recording.sample_frames(_FRAMES))
    driver = smoothed_steering(recording, _SMOOTHING_FRAMES)[[row for row, _ in sampled]]
    if len(sampled) < 2 or driver.std() == 0:
        raise UserError(f"{recording.name} has too few frames, or no steering, to judge by")
    trials: dict[Preprocessing, Attempt] = {}

    def ranked(candidates: Iterable[Preprocessing]) -> list[Preprocessing]:
        candidates = list(candidates)
        for candidate in candidates:
            if candidate not in trials:
                steer = SteeringModel(network.to_onnx(candidate)).steer
                trials[candidate] = _judge(
                    candidate, np.array([steer(frame) for _, frame in sampled]), driver
                )
        return sorted(candidates, key=lambda preprocessing: -trials[preprocessing].fit)

    def unless_beaten(usual: Preprocessing, others: Iterable[Preprocessing]) -> Preprocessing:
        best = ranked([usual, *others])[0]
        return best if trials[best].fit > trials[usual].fit + _CLEARLY_BETTER else usual

    def cropped(start: Preprocessing) -> Preprocessing:
        usual, *others = (replace(start, crop=crop) for crop in crops)
        return unless_beaten(usual, others)

    scales = _scales(network, given)
    colours = [given.color] if given.color else _COLOURS[network.channels]
    looks: list[dict[str, Any]] = [
        {"color": colour, "color_before_resize": early or given.color_before_resize, **scale}
        for colour, scale, early in product(colours, scales, (False, True))
        if not early or (colour in AFTER_RESIZING and not network.takes_whole_frames)
    ]
    crops = _crops(network, given)
    # The best few looks with every crop: all with all would take minutes.
    leaders = ranked(replace(given, crop=crops[0], **look) for look in looks)[:_LOOKS_CROPPED]
    best = ranked(map(cropped, leaders))[0]
    chosen = ranked(replace(best, **look) for look in looks)[0]
    if chosen.keep_lambda and not given.keep_lambda:  # Scaling twice is rare, so it must earn it.
        once = (replace(best, **look) for look in looks if not look["keep_lambda"])
        chosen = unless_beaten(ranked(once)[0], [chosen])
    as_in_course = all(getattr(given, k) in (None, 0, v) for k, v in _COURSE_SCRIPT.items())
    shape = network.height, network.width, network.channels
    if as_in_course and shape == _COURSE_SHAPE and (given.scale or not network.scales_itself):
        chosen = unless_beaten(replace(given, **_COURSE_SCRIPT), [chosen])
    return sorted(trials.values(), key=lambda trial: (trial.preprocessing != chosen, -trial.fit))


def one_flag_changed(
    given: Preprocessing, size: tuple[int, int]
) -> Iterator[tuple[str, Preprocessing]]:
    """The usual other colours, scales and crops for a network of that size, each with its flag."""
    for colour in _COLOURS[1 if given.color in ONE_CHANNEL else 3]:
        if colour != (given.color or "rgb"):
            yield f"--color {colour}", replace(given, color=colour)
    for scale in NAMED_SCALES:
        if scale != (given.scale or "none"):
            yield f"--scale {scale}", replace(given, scale=scale)
    if given.crop_after_resize:
        return
    crops = _crops_for(*size) or _USUAL_CROPS[:_CROPS_IN_A_DIAGNOSIS]
    for top, bottom in crops:
        if (top, bottom) != (given.crop or (0, 0)):
            yield f"--crop {top}:{bottom}", replace(given, crop=(top, bottom))


def rivals_of(trials: list[Attempt]) -> list[Attempt]:
    """Return the first, and the others that fit nearly as well. No two steer alike."""
    chosen, *others = trials
    # Another colour or scale is the graver doubt, so those come before other crops.
    others.sort(key=lambda other: _look_of(other) == _look_of(chosen))
    rivals = [chosen]
    for other in others:
        gap = min(abs(other.steering - rival.steering).max() for rival in rivals)
        if other.fit > chosen.fit - _NEAR_TIE and gap >= _OTHER_STEERING:
            rivals.append(other)
    return rivals


def _look_of(attempt: Attempt) -> tuple[Colour | None, str | None]:
    return attempt.preprocessing.color, attempt.preprocessing.scale


def objection_to(best: Attempt, recording_name: str) -> str | None:
    if best.correlation < _WEAK_CORRELATION:
        return (
            f"nothing fits: the best flags follow the driver of {recording_name} with a correlation"
            f" of only {best.correlation:.2f}. Read them from your drive.py, or try a recording of"
            " the track that the model knows"
        )
    if best.error > _LARGE_ERROR:
        offset, gain = best.line
        return (
            f"nothing fits well: it turns when the driver does, but errs {best.error:.1f} times as"
            " much as steering straight. If drive.py rescaled the output, repeat that, roughly"
            f" --output-scale '(y{-offset:+.2f})*{gain:.2g}'"
        )
    return None


def _scales(network: Network, given: Preprocessing) -> list[dict[str, Any]]:
    """A script may scale even before a model that scales too."""
    scales = [{"scale": given.scale, "keep_lambda": given.keep_lambda}]
    if not network.scales_itself:
        return scales if given.scale else [scales[0] | {"scale": name} for name in NAMED_SCALES]
    if not given.scale:
        return [*scales, {"scale": "unit", "keep_lambda": True}]
    return scales if given.keep_lambda else [*scales, scales[0] | {"keep_lambda": True}]


def _crops(network: Network, given: Preprocessing) -> list[tuple[int, ...] | None]:
    if given.crop or network.takes_whole_frames:
        return [given.crop]
    if exact := _crops_for(network.height or 0, network.width or 0):
        return list(exact)
    if network.crops_itself:
        return [(0, 0), *_USUAL_CROPS]
    return list(_USUAL_CROPS)


def _crops_for(height: int, width: int) -> list[tuple[int, int]]:
    """A network as wide as the frame was probably given rows of it, with no resizing."""
    cut = HEIGHT_PX - height
    if width != WIDTH_PX or cut < 0:
        return []
    return [(cut - bottom, bottom) for bottom in (25, 20, 0, 10, 30, 40) if bottom <= cut]


def _judge(candidate: Preprocessing, steering: Floats, driver: Floats) -> Attempt:
    varies = np.isfinite(steering).all() and steering.std() > 1e-5
    correlation = float(np.corrcoef(steering, driver)[0, 1]) if varies else 0.0
    error = float(np.sqrt(np.mean((steering - driver) ** 2) / np.mean(driver**2)))
    gain = float(driver.std() / steering.std()) if varies else 1.0
    line = float(steering.mean() - driver.mean() / gain), gain
    return Attempt(correlation, candidate, float(np.nan_to_num(error, nan=np.inf)), line, steering)
