"""What the Python interface returns, which is also what `--json` prints."""

from typing import Any, TypedDict


class ImportResult(TypedDict, total=False):
    """Beside these, it has each flag as it was used."""

    model: str
    understood: list[str]
    warnings: list[str]
    tried: list[dict[str, Any]]
    preprocessing_from: str
    """`script`, `flags`, `search` or `none`."""
    script: str | None
    script_speed_mph: float | None
    script_throttle: float | None
    """If the script's is constant. `script_speed_mph` is then the speed that it holds."""
    script_smoothing: list[float]
    """The weights of the last answers in what the script sends, the newest first."""
    is_a_guess: bool
    """Whether some of the preprocessing is assumed, or left out. The warnings say what."""


class ExportResult(TypedDict):
    model: str
    began_as_bundled: bool
    loads_from_keras: str
    input_shape: list[int]
    script_must: list[str]
    """What a script must do to a frame, and to the answer, in order."""


class CompareResult(TypedDict):
    verdict: str
    best: str
    driven: str
    models: list[dict[str, Any]]
    """As they were given. Each has its `rank`, and whom it is clearly `worse_than`, and why."""
    differences: dict[str, list[Any]]
    """The settings and data that differ, with a value for each model."""
    warnings: list[str]
    report: str | None
