"""Matplotlib figures in one style, drawn without a window or global state."""

import io
from typing import Any

from matplotlib.figure import Figure

BLUE = "#2563eb"
ORANGE = "#ea7317"
GREEN = "#15803d"
RED = "#dc2626"
GREY = "#8b93a1"


def panels(rows: int, columns: int, width_in: float, height_in: float) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(width_in, height_in), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for panel in axes:
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def as_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()
