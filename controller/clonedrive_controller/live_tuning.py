"""The loop's tuning as it is changed while cars drive: checked, and kept across a restart."""

import logging
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import cast, get_args

from clonedrive_controller.control.tuning import Tuning
from clonedrive_controller.plant import Plant, plant_from
from clonedrive_controller.settings import TuningName
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.remembered import Remembered
from clonedrive_protos.speed_pb2 import LoopTuning

_MAX_GAIN = 100.0
log = logging.getLogger(__name__)


class LiveTuning:
    def __init__(self, tuning: Tuning, path: Path | None) -> None:
        self.tuning = tuning
        self._file = Remembered(path, {"started_with": asdict(tuning)})
        with suppress(UserError, KeyError, TypeError):
            kept = self._file.values["choice"]
            self.tuning = _checked(Tuning(**kept | {"plant": Plant(**kept["plant"])}))
            log.info("the tuning is still as it was changed, as kept in %s", path)

    def change(self, wanted: LoopTuning) -> None:
        """Raises `UserError`, and changes nothing, unless the loop would be stable."""
        tuning = self.tuning
        if wanted.HasField("tuning"):
            tuning = Tuning(tuning.plant, cast(TuningName, wanted.tuning))
        if wanted.HasField("plant"):
            plant = wanted.plant
            tuning = replace(
                tuning, plant=Plant(plant.gain_mph_per_s, plant.pole_per_s, plant.delay_s)
            )
        if wanted.HasField("kp"):
            tuning = replace(tuning, kp=wanted.kp)
        if wanted.HasField("ki"):
            tuning = replace(tuning, ki=wanted.ki)
        self.tuning = _checked(tuning)
        self._file.save(choice=asdict(tuning))


def _checked(tuning: Tuning) -> Tuning:
    from clonedrive_controller.analysis.manoeuvre import is_stable  # Late, as it loads numpy.

    plant_from(tuning.plant.as_json())
    if tuning.name not in get_args(TuningName):
        raise UserError(f"the tuning must be one of {', '.join(get_args(TuningName))}")
    if not all(gain is None or 0 <= gain <= _MAX_GAIN for gain in (tuning.kp, tuning.ki)):
        raise UserError(f"a gain must be from 0 to {_MAX_GAIN:g}")
    if not is_stable(tuning):
        gains = tuning.usual_gains
        raise UserError(
            f"kp {gains.kp_per_mph:g} and ki {gains.ki_per_mph_s:g} are unstable on this plant,"
            " so nothing was changed; `identify --kp --ki` plots their margins"
        )
    return tuning
