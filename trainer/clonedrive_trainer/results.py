"""What a training run returns. Each part is built where its values come from."""

from typing import Any, Literal, TypedDict

Grade = Literal["laps", "borderline", "fails"]
Outcome = Literal["better", "same", "worse"]
OUTCOMES_IN_WORDS: dict[Outcome, str] = {
    "better": "The new model is better",
    "same": "The new model is about as good as the old",
    "worse": "The new model is WORSE",
}


class EpochFacts(TypedDict):
    number: int
    seconds: float
    training_loss: float
    validation_loss: float
    departures: int
    familiar_departures: int
    offset_mean_m: float
    validation_offset_mean_m: float | None


class LabelFacts(TypedDict):
    """Whether one recording's labels fit its frames. The errors are on its validation rows."""

    recording: str
    fits: bool | None
    rows: int
    correlation: float
    mse: float | None
    constant_mse: float | None
    starting_mse: float | None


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
    tracks: list[str]
    starting_validation: dict[str, float]
    """How the model that it started from did on the same rows."""
    labels_fit_frames: bool | None
    label_checks: list[LabelFacts]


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
    started_from: str | None
    """`bundled`, a model's file name, or the name of pretrained weights. None from scratch."""
    own_share: float
    """Of the samples that training drew, those from the user's recordings."""
    validation_rows: int
    validation_rows_seen_before: int
    """Those of them that an ancestor of the model trained on."""


class VerdictFacts(TypedDict, total=False):
    """How a model drove. After `learn`, each of its `laps` has an `old` and a `new`."""

    laps: list[dict[str, Any]]
    outcome: Outcome
    reason: str
    old_model: str
    incidents: dict[str, dict[str, int]]
    """How many held-out incidents the `old` and the `new` model `passed` and `failed`."""
    incidents_learned_from: int
    comparison: list[dict[str, Any]]


class TrainResult(ScoreFacts, DataFacts, VerdictFacts, total=False):
    """The result of `train` or `learn`. Under torchrun, only the first process fills it."""

    model: str
    report: str
    warnings: list[str]
    notes: list[str]
    """What it said of its plan as it began."""
    history: list[EpochFacts]
    settings: dict[str, Any]
    """The recipe as it was resolved."""
    device: str
    seconds: float
    rounds: list[dict[str, float]]
    """Practice has these in place of `history`."""
    kept_round: int
    rollout: dict[str, Any]
    """The guarded rollout that `learn --guarded` began."""
    shadow: str | None
    """Its name on the running server, if `learn` offered it to one."""
