"""A row that a model or its ancestors trained on is never held out from its successor."""

import json
from dataclasses import replace

import numpy as np
import pytest

from clonedrive_core.model_file.metadata import DATA_KEY, ROWS_KEY
from clonedrive_trainer.data.dataset import DataSource
from clonedrive_trainer.data.rows_seen import NO_ROWS_SEEN, RowsSeen
from clonedrive_trainer.data.split import split_rows
from clonedrive_trainer.recipe import Training, load_recipe

FIRST = Training(validation_share=0.1)
LATER = load_recipe("default").changed({"training.validation_share": 0.3})


def after_training(seen, recording, split):
    return RowsSeen({ROWS_KEY: json.dumps(seen.entry_after([(recording, split)]))}, FIRST)


def split_for(seen, recording):
    return DataSource(recording, split_before=seen.split_of(recording)).split(LATER)


def rows_of(stretches):
    return [row for rows in stretches for row in rows]


@pytest.mark.parametrize("is_from_0_2", [False, True])
def test_a_successor_holds_out_the_same_rows_whatever_its_share(lap, is_from_0_2):
    first = split_rows(lap, 0.1, 0)
    seen = after_training(NO_ROWS_SEEN, lap, first)
    renamed = replace(lap, name="moved")
    if is_from_0_2:
        seen = RowsSeen({DATA_KEY: json.dumps({"recordings": ["moved (laps)"]})}, FIRST)
    for _ in ("child", "grandchild"):
        split = split_for(seen, renamed)
        assert split.validation == first.validation
        assert not seen.trained_on(renamed)[rows_of(split.validation)].any()
        assert seen.trained_on(renamed)[first.training].all()
        seen = after_training(seen, renamed, split)


def test_rows_recorded_since_are_mostly_trained_on_and_partly_held_out(lap):
    half = len(lap) // 2
    begun = lap.without(set(range(half, len(lap))), "as they are not recorded yet")
    first = split_rows(begun, 0.1, 0)
    split = split_for(after_training(NO_ROWS_SEEN, begun, first), lap)
    held_out = np.array(rows_of(split.validation))
    assert not first.training[held_out].any()
    assert (held_out >= half).sum() == pytest.approx(0.3 * half, rel=0.1)
    assert split.training[half:].mean() > 0.6
