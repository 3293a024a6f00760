"""What a model file says about itself. Every key is optional, and its value is text."""

import json
from collections.abc import Mapping

import onnx

from model_file.contract import FORMAT_VERSION, FORMAT_VERSION_KEY
from plumbing.version import VERSION

RECIPE_KEY = "clonedrive.recipe"
DATA_KEY = "clonedrive.data"
SCORES_KEY = "clonedrive.scores"
IMPORT_KEY = "clonedrive.import"
PARENT_KEY = "clonedrive.parent"


def stamp(model: onnx.ModelProto, entries: Mapping[str, object]) -> None:
    """Replace the model's metadata. Values other than text are stored as JSON."""
    texts = {
        key: value if isinstance(value, str) else json.dumps(value)
        for key, value in {FORMAT_VERSION_KEY: FORMAT_VERSION, **entries}.items()
    }
    model.producer_name = "clonedrive"
    model.producer_version = VERSION
    onnx.helper.set_model_props(model, texts)
