"""The product's outputs are the stored ones, within what processors and systems differ by."""

import numpy as np
import pytest

from tests.pinned import outputs


def pairs(name):
    now = outputs.OUTPUTS[name]()
    then = outputs.stored(name)
    assert now.keys() == then.keys()
    return [(key, now[key], then[key]) for key in then]


def test_each_track_is_rendered_as_it_was():
    for track, now, then in pairs("frames"):
        levels = abs(now.astype(int) - then)
        assert levels.mean() < 0.05, track
        assert (levels.max(axis=2) > 8).sum() <= 20, track


def test_a_lap_goes_as_it_did():
    for key, now, then in pairs("lap"):
        assert now == pytest.approx(then, abs=0.01), key


def test_a_replay_goes_as_it_did():
    for key, now, then in pairs("replay"):
        assert now == pytest.approx(then, abs=0.001), key


def test_the_optimisers_move_the_weights_as_they_did():
    for kernel, now, then in pairs("weights"):
        assert np.linalg.norm(now - then) < 0.02 * np.linalg.norm(then), kernel
