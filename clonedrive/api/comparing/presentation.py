"""A comparison as tables and a report. The terminal prints the same tables."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from clonedrive.api.results import CompareResult
from clonedrive_core.plumbing.figures import as_png, panels
from clonedrive_core.proving_ground.report.page import Section, Table, write_report

_LOSSES = {"training_loss": "Training loss", "validation_loss": "Validation loss"}
_ABOUT_NOISE = (
    "The best comes first. A range is over the sceneries. A model is called worse if it fails and"
    " the other does not, or if it is clearly worse in every scenery: by departures, by room to"
    " spare, or in replay."
)
_ABOUT_LOSSES = "Losses compare only between models with the same data and data steps."


def results_table(result: CompareResult) -> Table:
    rows = [_cells(row) for row in sorted(result["models"], key=lambda row: row["rank"])]
    return Table(list(rows[0]), [list(row.values()) for row in rows])


def differences_table(result: CompareResult) -> Table:
    names = [row["model"] for row in result["models"]]
    rows = [(key, *map(_setting, values)) for key, values in result["differences"].items()]
    return Table(("what differs", *names), rows)


def write_comparison(path: Path, result: CompareResult) -> None:
    text = [f"Each drove {result['driven']}.", _ABOUT_NOISE]
    text += [f"Warning: {warning}." for warning in result["warnings"]]
    sections = [Section("Results", text, table=results_table(result))]
    if result["differences"]:
        sections.append(Section("Recipes and data", table=differences_table(result)))
    if any(_curve(row, "training_loss") for row in result["models"]):
        sections.append(Section("Loss curves", [_ABOUT_LOSSES], chart=_curves(result["models"])))
    write_report(path, "Models compared", sections, result["verdict"])


def _cells(row: dict[str, Any]) -> dict[str, str]:
    given_up = "" if row["is_complete"] else ", given up"
    cells = {
        "model": row["model"],
        "grade": ", ".join(dict.fromkeys(row["grades"])),
        "departures": _span(row["departures"], "d") + given_up,
        "room, m": _span(row["room_m"], ".1f"),
    }
    if replay := row["replay"]:
        cells["replay departures"] = str(replay["departures"])
        cells["replay offset, m"] = f"{replay['offset_mean_m']:.2f}"
    return cells | {
        "MB": f"{row['size_bytes'] / 1e6:.2f}",
        "ms a frame": f"{row['frame_ms']:.2f}",
    }


def _span(values: Sequence[float], form: str) -> str:
    return " to ".join(dict.fromkeys(f"{end:{form}}" for end in (min(values), max(values))))


def _setting(value: object) -> str:
    if isinstance(value, list) and value and isinstance(value[0], dict):  # A network's layers.
        return ", ".join(" ".join(map(str, layer.values())) for layer in value)
    if isinstance(value, list):
        return ", ".join(map(str, value))
    return "" if value is None else str(value)


def _curve(row: dict[str, Any], key: str) -> list[float]:
    losses = row["history"].get(key)
    return [loss for loss in losses if isinstance(loss, float)] if isinstance(losses, list) else []


def _curves(rows: Sequence[dict[str, Any]]) -> bytes:
    figure, axes = panels(1, len(_LOSSES), 11, 3.5)
    for panel, (key, title) in zip(axes, _LOSSES.items(), strict=True):
        for row in rows:
            if losses := _curve(row, key):
                label = row["model"].replace("$", r"\$")  # Or matplotlib would read it as maths.
                panel.plot(range(1, len(losses) + 1), losses, ".-", label=f" {label}")
        panel.set(title=title, xlabel="epoch")
        panel.locator_params(axis="x", integer=True)
    axes[0].legend()
    return as_png(figure)
