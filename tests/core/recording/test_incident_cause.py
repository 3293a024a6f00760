"""Causes, from made-up frames. The benchmark plants them in real drives."""

import pytest

from clonedrive_core.recording.frame_facts import FrameFacts
from clonedrive_core.recording.incidents.cause import cause_of
from clonedrive_core.recording.incidents.folder import Event
from clonedrive_core.recording.road_position import RoadPosition

RIGHT_BEND = RoadPosition(offset_m=0.1, heading_rad=0, half_width_m=4, curvature_per_m=0.06)
NEEDED = RIGHT_BEND.steering_to_centre()


def cause_after(answers, position=RIGHT_BEND, lag_s=0.15):
    """Each answer is a model's name and its steering, and they come 20 times a second."""
    frames = [
        FrameFacts(
            time_s=row / 20,
            model=model,
            model_steering=steering,
            authority="model",
            steering=steering,
            throttle=0.2,
            speed_mph=20,
            lag_s=lag_s,
            position=position,
        )
        for row, (model, steering) in enumerate(answers)
    ]
    last = frames[-1]
    return cause_of(frames, Event("intervention", "model", last.model, 0, 0, len(frames) - 1))


def test_a_model_that_has_just_taken_over_is_judged_by_its_own_frames():
    cause = cause_after([("old", NEEDED)] * 100 + [("new", -0.8)] * 2)
    assert cause.kind == "wrong_way"
    assert "new steered the wrong way: 20 degrees left" in cause.explanation


@pytest.mark.parametrize("offset_m", [-0.1, 0.1])
def test_a_gross_fault_is_named_whichever_side_the_car_was_last_seen_on(offset_m):
    position = RIGHT_BEND._replace(offset_m=offset_m)
    assert cause_after([("model", -0.3)] * 100, position).kind == "wrong_way"


@pytest.mark.parametrize(("lag_s", "kind"), [(0.15, "not_clear"), (0.7, "lag")])
def test_right_steering_is_put_down_only_to_a_long_lag(lag_s, kind):
    assert cause_after([("model", NEEDED)] * 100, lag_s=lag_s).kind == kind
