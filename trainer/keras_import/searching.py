"""Finding the flags that were left open, by how well each choice follows a recording's driver."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from model_file.model import SteeringModel
from plumbing.errors import UserError
from recording.frames import HEIGHT_PX, WIDTH_PX, Floats
from recording.reader import Recording
from trainer.keras_import.network import Network
from trainer.keras_import.preprocessing import NAMED_SCALES, Preprocessing
from trainer.labels import smoothed_steering

_FRAMES, _SMOOTHING_FRAMES = 240, 9
_COLOURS = {3: ("rgb", "yuv", "bgr", "yuv-2017", "hsv"), 1: ("grey", "saturation")}
_USUAL_CROPS = (
    *((60, 25), (0, 0), (60, 20), (50, 20), (70, 25), (65, 25), (55, 25), (40, 20), (32, 25)),
    *((70, 20), (60, 0), (80, 20)),
)
# Sound models steer up to twice as hard as a driver, as they were taught to recover.
_USUAL_ERROR, _USUAL_GAIN, _ERROR_WEIGHT = 2.0, 2.0, 0.3
_CLEARLY_BETTER = 0.05  # A driver's wandering moves the fit this much, so the usual crop stays.
_WEAK_CORRELATION, _LARGE_ERROR = 0.4, 2.5


class Trial(NamedTuple):
    correlation: float
    preprocessing: Preprocessing
    error: float
    """Root mean square, as a multiple of that of always steering straight."""
    line: tuple[float, float]
    """The offset to take off its steering, and the gain after that, to match the driver's."""

    @property
    def fit(self) -> float:
        """Correlation alone is blind to gain and offset, and error alone favours doing nothing."""
        excess = max(self.error / _USUAL_ERROR, 1) * max(self.line[1] / _USUAL_GAIN, 1)
        return self.correlation - _ERROR_WEIGHT * float(np.log(excess))


def search(network: Network, given: Preprocessing, recording: Recording) -> list[Trial]:
    """The choice comes first, and then the others by their fit."""
    sampled = list(recording.sample_frames(_FRAMES))
    driver = smoothed_steering(recording, _SMOOTHING_FRAMES)[[row for row, _ in sampled]]
    if len(sampled) < 2 or driver.std() == 0:
        raise UserError(f"{recording.name} has too few frames, or no steering, to judge by")
    trials: dict[Preprocessing, Trial] = {}

    def best_of(start: Preprocessing, changes: Iterable[dict[str, Any]]) -> Preprocessing:
        candidates = [replace(start, **change) for change in changes]
        for one in candidates:
            if one not in trials:
                steer = SteeringModel(network.to_onnx(one)).steer
                trials[one] = _judge(one, np.array([steer(frame) for _, frame in sampled]), driver)
        best = max(candidates, key=lambda one: trials[one].fit)
        margin = _CLEARLY_BETTER * (len({one.crop for one in candidates}) > 1)
        return best if trials[best].fit > trials[candidates[0]].fit + margin else candidates[0]

    is_scale_known = given.scale or network.scales_itself
    scales = [given.scale] if is_scale_known else NAMED_SCALES
    colours = [given.color] if given.color else _COLOURS[network.channels]
    looks = [{"color": colour, "scale": scale} for colour, scale in product(colours, scales)]
    crops: list[dict[str, Any]] = [{"crop": crop} for crop in _crops(network, given)]
    # One group at a time: all together would take minutes.
    chosen = best_of(best_of(best_of(replace(given, **crops[0]), looks), crops), looks)
    return sorted(trials.values(), key=lambda one: (one.preprocessing != chosen, -one.fit))


def objection_to(best: Trial, recording_name: str) -> str | None:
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


def _crops(network: Network, given: Preprocessing) -> list[tuple[int, ...] | None]:
    if given.crop or network.takes_whole_frames:
        return [given.crop]
    if network.width == WIDTH_PX and (cut := HEIGHT_PX - (network.height or HEIGHT_PX)) > 0:
        return [(cut - bottom, bottom) for bottom in (25, 20, 0, 10, 30, 40) if bottom <= cut]
    return [*[(0, 0)] * network.crops_itself, *_USUAL_CROPS]


def _judge(candidate: Preprocessing, steering: Floats, driver: Floats) -> Trial:
    varies = np.isfinite(steering).all() and steering.std() > 1e-5
    correlation = float(np.corrcoef(steering, driver)[0, 1]) if varies else 0.0
    error = float(np.sqrt(np.mean((steering - driver) ** 2) / np.mean(driver**2)))
    gain = float(driver.std() / steering.std()) if varies else 1.0
    line = float(steering.mean() - driver.mean() / gain), gain
    return Trial(correlation, candidate, float(np.nan_to_num(error, nan=np.inf)), line)
