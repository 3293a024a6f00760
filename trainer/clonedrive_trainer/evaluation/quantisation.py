"""An int8 copy of a model, kept only if it is faster and drives as well."""

import logging
import statistics
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import onnx

from clonedrive_core.model_file.contract import INPUT_NAME
from clonedrive_core.model_file.model import SteeringModel
from clonedrive_core.proving_ground.offline.replay import Scores, score
from clonedrive_core.recording.frames import Image
from clonedrive_trainer.data.dataset import Stretches
from clonedrive_trainer.training.validation import replay_stretches

_WORTHWHILE_SPEED_UP = 1.1  # Less is within the timing's noise.
_TOLERATED_OFFSET_RATIO = 1.1  # Within replay's own noise.
_TIMED_CALLS = 200


@dataclass(frozen=True)
class Int8Trial:
    speed_up: float
    before: Scores
    after: Scores

    @property
    def objection(self) -> str | None:
        if self.speed_up < _WORTHWHILE_SPEED_UP:
            return f"it runs at only {self.speed_up:.2f} times the speed"
        drifts = self.after.offset_mean_m > _TOLERATED_OFFSET_RATIO * self.before.offset_mean_m
        if drifts or self.after.departures > self.before.departures:
            return "it drives worse"
        return None


def try_int8(
    model: onnx.ModelProto, calibration: Image, stretches: Stretches
) -> tuple[onnx.ModelProto, Int8Trial]:
    small = _quantised(model, calibration)
    runners = [SteeringModel(graph.SerializeToString()) for graph in (model, small)]
    seconds: list[list[float]] = [[], []]
    for _ in range(_TIMED_CALLS):  # Interleaved, so that a busy spell slows both.
        for runner, taken in zip(runners, seconds, strict=True):
            started_s = time.perf_counter()
            runner.steer(calibration[0])
            taken.append(time.perf_counter() - started_s)
    before, after = (score(replay_stretches(runner.steer, stretches)) for runner in runners)
    return small, Int8Trial(
        statistics.median(seconds[0]) / statistics.median(seconds[1]), before, after
    )


def _quantised(model: onnx.ModelProto, calibration: Image) -> onnx.ModelProto:
    from onnxruntime import quantization  # After `model_file`, which turns its telemetry off.

    batches = iter([{INPUT_NAME: frame[np.newaxis]} for frame in calibration])

    class Reader(quantization.CalibrationDataReader):  # type: ignore[misc]
        def get_next(self) -> dict[str, Image] | None:
            return next(batches, None)

    with tempfile.TemporaryDirectory() as folder:
        original, folded, small = (Path(folder) / f"{step}.onnx" for step in range(3))
        onnx.save(model, original)
        logging.disable(logging.WARNING)
        try:
            quantization.quant_pre_process(original, folded, skip_symbolic_shape=True)
            quantization.quantize_static(
                folded,
                small,
                Reader(),
                op_types_to_quantize=["Conv", "Gemm", "Relu", "MaxPool"],
                activation_type=quantization.QuantType.QUInt8,
                per_channel=True,
                reduce_range=True,  # Full 8-bit weights overflow on CPUs without VNNI.
            )
        finally:
            logging.disable(logging.NOTSET)
        return onnx.load(small)
