"""What a training run returns. Each part is built where its values come from."""

from typing import Any, Literal, TypedDict

Grade = Literal["laps", "borderline", "fails"]


class EpochFacts(TypedDict):
    number: int
    seconds: float
    training_loss: float
    validation_loss: float
    departures: int
    familiar_departures: int
    offset_mean_m: float


class ScoreFacts(TypedDict, total=False):
    """A model's scores, which its file keeps too."""

    epochs: int
    kept_epoch: int
    parameters: int
    precision: Literal["float32", "int8"]
    validation: dict[str, float]
    test: dict[str, float]
    side_check: dict[str, float] | None
    grade: Grade | None
    """That of its worst lap. None if it drove none."""


class DataFacts(TypedDict, total=False):
    """What a model was trained on, which its file keeps too."""

    fingerprint: str
    seed: int
    recordings: list[str]
    rows: int
    standing_rows: int
    left_out_rows: int
    unreadable_images: int
    practice_frames: int
    training_samples: int
    validation_samples: int


class VerdictFacts(TypedDict, total=False):
    """How a model drove. After `learn`, each of its `laps` has an `old` and a `new`."""

    laps: list[dict[str, Any]]
    outcome: Literal["better", "same", "worse"]
    reason: str
    comparison: list[dict[str, Any]]


class TrainResult(ScoreFacts, DataFacts, VerdictFacts, total=False):
    """The result of `train` or `learn`. Under torchrun, only the first process fills it."""

    model: str
    report: str
    warnings: list[str]
    history: list[EpochFacts]
    device: str
    seconds: float
    rounds: list[dict[str, float]]
    """Practice has these in place of `history`."""
    kept_round: int
    shadow: str | None
    """Its name on the running server, if `learn` offered it to one."""


LearnResult = TrainResult
