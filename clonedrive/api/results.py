"""What `train`, `learn`, `import_model` and `export_model` return: what `--json` prints."""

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


class _Written(TypedDict, total=False):
    model: str
    report: str
    warnings: list[str]
    grade: Grade | None
    """That of its worst lap. None if it drove none."""
    laps: list[dict[str, Any]]
    seconds: float


class TrainResult(_Written, total=False):
    """Under torchrun, it is empty in every process but the first."""

    history: list[EpochFacts]
    epochs: int
    kept_epoch: int
    parameters: int
    precision: Literal["float32", "int8"]
    device: str
    validation: dict[str, float]
    test: dict[str, float]
    side_check: dict[str, float] | None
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


class LearnResult(TrainResult, total=False):
    """Each of its `laps` has an `old` and a `new`. Practice has `rounds` in place of `history`."""

    outcome: Literal["better", "same", "worse"]
    reason: str
    comparison: list[dict[str, Any]]
    rounds: list[dict[str, float]]
    kept_round: int


class ImportResult(TypedDict, total=False):
    """Beside these, it has each flag as it was used."""

    model: str
    understood: list[str]
    warnings: list[str]
    tried: list[dict[str, Any]]
    crop: tuple[int, ...]
    color: str | None
    blur: int
    scale: str | None
    resize: str
    size: tuple[int, ...] | None
    mean: tuple[float, ...] | None
    deviation: tuple[float, ...] | None
    pick: str | None
    output_scale: str | None
    color_before_resize: bool
    speed_input: float | None
    crop_after_resize: bool
    keep_lambda: bool


class ExportResult(TypedDict):
    model: str
    input_shape: list[int]
    script_must: list[str]
    """What a script must do to a frame, and to the answer, in order."""
