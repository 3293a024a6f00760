import re
from pathlib import Path

import numpy as np
import pytest

from clonedrive_core.model_file.contract import BadModelError, check_contract
from clonedrive_core.model_file.metadata import stamp
from clonedrive_core.model_file.model import load_model
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.recording.frames import FRAME_SHAPE
from tests.support.models import BAD_MODELS, model_bytes, model_proto, write_model

WHITE = np.full((3, *FRAME_SHAPE), 255, np.uint8)


@pytest.mark.parametrize("batch", ["N", 1])
def test_any_names_no_metadata_and_a_fixed_batch_are_served(batch):
    model = load_model(write_model(Path("m.onnx"), 0.1, 0.5, shape=(batch, *FRAME_SHAPE)))
    assert model.predict(WHITE) == pytest.approx([0.6] * 3, abs=1e-3)


@pytest.mark.parametrize(("content", "reason"), BAD_MODELS.values(), ids=BAD_MODELS)
def test_a_bad_file_is_refused_with_the_reason(content, reason):
    Path("m.onnx").write_bytes(content)
    with pytest.raises(UserError, match=re.escape(reason)):
        load_model(Path("m.onnx"))


def test_no_part_of_a_file_passes_for_the_whole():
    content = model_bytes()
    for length in range(len(content)):
        with pytest.raises(BadModelError):
            check_contract(content[:length])


def test_a_newer_format_is_named():
    model = model_proto()
    stamp(model, {"clonedrive.format_version": 2})
    with pytest.raises(BadModelError, match="upgrade clonedrive"):
        check_contract(model.SerializeToString())
