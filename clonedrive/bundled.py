"""The model that comes with clonedrive. docs/model-card.md describes it."""

from pathlib import Path

BUNDLED_MODEL = Path(__file__).with_name("bundled.onnx")
