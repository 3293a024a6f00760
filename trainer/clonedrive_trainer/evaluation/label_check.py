"""Whether a recording's steering labels fit its frames.

A warm start laps whatever the labels say, so its grade cannot tell. Two models are asked instead:
the one just trained, on held-out rows, and the bundled one, which knows nothing of these labels.
Labels that follow the road correlate with at least one of them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from clonedrive_core.proving_ground.localisation.recognition import tracks_perhaps_shown
from clonedrive_core.proving_ground.offline.replay import Driver, Replay, ask
from clonedrive_core.recording.frames import Floats
from clonedrive_core.recording.recording import Recording
from clonedrive_trainer.data.dataset import DataSource
from clonedrive_trainer.results import LabelFacts

_REFERENCE_ROWS = 400
_FEWEST_ROWS_TO_REJECT = 150
_FITS_FROM = 0.25  # A correlation. A keyboard's labels, the noisiest, give more.
_UNRELATED_BELOW = 0.15
# In standard errors of the correlation between unrelated values.
_BEYOND_CHANCE = 3.5
_WITHIN_CHANCE = 2.6
_SMOOTH_FROM = 0.2  # The correlation of one row's label with the next. Drivers give 0.4 or more.
_LEAST_SPREAD = 1e-4
CAUSES = (
    "Likely causes: the log's rows were shuffled apart from their images, a column is shifted, or"
    " no steering was recorded"
)


class _Agreement(NamedTuple):
    correlation: float
    rows: int

    @property
    def standard_error(self) -> float:
        return float(max(self.rows, 1) ** -0.5)

    @property
    def is_clear(self) -> bool:
        return self.correlation > max(_FITS_FROM, _BEYOND_CHANCE * self.standard_error)

    @property
    def is_absent(self) -> bool:
        return self.correlation < max(_UNRELATED_BELOW, _WITHIN_CHANCE * self.standard_error)


def check_labels(
    source: DataSource, trained: Replay, starting: Replay | None, reference: Driver
) -> LabelFacts:
    """Check one recording.

    `trained` and `starting` are replays of the recording's validation rows.
    """
    recording = source.recording
    labels, predicted = _open_loop(trained)
    steering = recording.steering[recording.usable]
    own = _agreement(labels, predicted)
    others = own if own.is_clear else _agreement(*_answers(reference, recording))
    return {
        "recording": recording.name,
        "fits": _verdict(source, steering, own, others),
        "rows": own.rows,
        "correlation": own.correlation,
        "mse": _mse(labels, predicted),
        "constant_mse": _mse(labels, np.full_like(labels, steering.mean())),
        "starting_mse": _mse(*_open_loop(starting)) if starting else None,
    }


def all_fit(checks: Sequence[LabelFacts]) -> bool | None:
    """False if any recording's labels do not fit, and None if none can be told."""
    verdicts = [check["fits"] for check in checks if check["fits"] is not None]
    return all(verdicts) if verdicts else None


def label_warnings(checks: Sequence[LabelFacts]) -> list[str]:
    return [
        f"the steering labels of {check['recording']} do not fit its frames, so they taught the"
        f" model nothing about the road. {CAUSES}"
        for check in checks
        if check["fits"] is False
    ]


def _verdict(
    source: DataSource, steering: Floats, own: _Agreement, others: _Agreement
) -> bool | None:
    if own.is_clear or others.is_clear:
        return True
    if others.rows < _FEWEST_ROWS_TO_REJECT:
        return None
    if steering.std() < _LEAST_SPREAD:
        return False
    if not (own.is_absent and others.is_absent):
        return None
    # On a strange road, or in a recovery, both models may be at a loss with a true driver's labels.
    is_a_drivers = _agreement(steering[:-1], steering[1:]).correlation > _SMOOTH_FROM
    is_familiar = source.role == "laps" and tracks_perhaps_shown([source.recording])
    return None if is_a_drivers and not is_familiar else False


def _open_loop(replay: Replay) -> tuple[Floats, Floats]:
    pairs = np.array([(step.recorded_steering, step.open_loop_steering) for step in replay.steps])
    labels, predicted = pairs.reshape(-1, 2).T
    is_known = np.isfinite(predicted)
    return labels[is_known], predicted[is_known]


def _answers(reference: Driver, recording: Recording) -> tuple[Floats, Floats]:
    pairs = [
        (recording.steering[row], ask(reference, frame))
        for row, frame in recording.sample_frames(_REFERENCE_ROWS)
        if recording.usable[row]
    ]
    labels, predicted = np.array(pairs).reshape(-1, 2).T
    return labels, predicted


def _agreement(labels: Floats, predicted: Floats) -> _Agreement:
    if len(labels) < 2 or min(labels.std(), predicted.std()) < _LEAST_SPREAD:
        return _Agreement(0.0, len(labels))
    return _Agreement(float(np.corrcoef(labels, predicted)[0, 1]), len(labels))


def _mse(labels: Floats, predicted: Floats) -> float | None:
    return float(np.mean((labels - predicted) ** 2)) if len(labels) else None
