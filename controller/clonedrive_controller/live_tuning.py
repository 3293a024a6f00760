"""The loop's tuning as it is changed while cars drive: checked, and kept across a restart."""

import logging
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import cast, get_args

from clonedrive_controller.plant import Plant, plant_from
from clonedrive_controller.settings import TuningName
from clonedrive_controller.tuning import Tuning, choose_tuning
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.remembered import Remembered
from clonedrive_protos.speed_pb2 import LoopTuning

_MAX_GAIN = 100.0
_FRAME_S = 0.05
_SHORTEST_DELAY_S = 0.1  # Of the link, which no plant file shows.
_ROUNDING = 1e-6
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TuningChoice:
    """What a user asks for: the arguments of `choose_tuning`."""

    plant: Plant
    name: TuningName = "auto"
    kp: float | None = None
    ki: float | None = None

    def tuning(self) -> Tuning:
        return choose_tuning(self.plant, self.name, self.kp, self.ki)


class LiveTuning:
    def __init__(self, choice: TuningChoice, path: Path | None) -> None:
        self.tuning = choice.tuning()
        self._choice = choice
        self._file = Remembered(path, {"started_with": asdict(self._choice)})
        with suppress(UserError, KeyError, TypeError):
            kept = self._file.values["choice"]
            self._take(TuningChoice(**kept | {"plant": Plant(**kept["plant"])}))
            log.info("the tuning is still as it was changed, as kept in %s", path)

    def as_message(self) -> LoopTuning:
        return LoopTuning(
            plant=LoopTuning.Plant(**asdict(self.tuning.plant)),
            tuning=self._choice.name,
            kp=self.tuning.kp_per_mph,
            ki=self.tuning.ki_per_mph_s,
        )

    def change(self, wanted: LoopTuning) -> None:
        """Raises `UserError`, and changes nothing, unless the loop would be stable."""
        choice = self._choice
        if wanted.HasField("tuning"):
            choice = TuningChoice(choice.plant, cast(TuningName, wanted.tuning))
        if wanted.HasField("plant"):
            plant = wanted.plant
            choice = replace(
                choice, plant=Plant(plant.gain_mph_per_s, plant.pole_per_s, plant.delay_s)
            )
        if wanted.HasField("kp"):
            choice = replace(choice, kp=wanted.kp)
        if wanted.HasField("ki"):
            choice = replace(choice, ki=wanted.ki)
        self._take(choice)
        self._file.save(choice=asdict(choice))

    def _take(self, choice: TuningChoice) -> None:
        plant_from(choice.plant.as_json())
        if choice.name not in get_args(TuningName):
            raise UserError(f"the tuning must be one of {', '.join(get_args(TuningName))}")
        if not all(gain is None or 0 <= gain <= _MAX_GAIN for gain in (choice.kp, choice.ki)):
            raise UserError(f"a gain must be from 0 to {_MAX_GAIN:g}")
        tuning = choice.tuning()
        if not is_stable(tuning):
            raise UserError(
                f"kp {tuning.kp_per_mph:g} and ki {tuning.ki_per_mph_s:g} are unstable on this"
                " plant, so nothing was changed; `identify --kp --ki` plots their margins"
            )
        self._choice = choice
        self.tuning = tuning


def is_stable(tuning: Tuning) -> bool:
    """Check the poles of the sampled loop, at the plant's delay and at one frame more."""
    import numpy as np  # Late, as the controller starts faster without it.

    plant = tuning.plant
    z = np.polynomial.Polynomial([0, 1])
    law = tuning.kp_per_mph * (z - 1) + tuning.ki_per_mph_s * _FRAME_S
    forward = law * plant.gain_mph_per_s * _FRAME_S
    lags = (z - 1) * (z - np.exp(-plant.pole_per_s * _FRAME_S))
    predicted = round(tuning.predicted_delay_s / _FRAME_S)
    usual = round(max(plant.delay_s, _SHORTEST_DELAY_S) / _FRAME_S)
    order = max(predicted, usual + 1)
    predictor = z**order - z ** (order - predicted)
    return all(
        abs((lags * z**order + forward * (z ** (order - delay) + predictor)).roots()).max()
        < 1 + _ROUNDING
        for delay in (usual, usual + 1)
    )
