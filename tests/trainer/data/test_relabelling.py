"""A model's own rows, in a run in which the safety driver saved it."""

from dataclasses import replace

from clonedrive_core.recording.road_position import RoadPosition
from clonedrive_trainer.data.labels import relabelled


def test_they_get_the_steering_that_the_road_needed_if_their_position_is_known(lap):
    right = RoadPosition(offset_m=3, heading_rad=0, half_width_m=5, curvature_per_m=0)
    positions = {0: right, 1: right._replace(offset_m=-3), 3: right}
    unsaved = replace(lap, by_model=frozenset({0, 1, 2}), positions=positions)
    assert relabelled(unsaved) is unsaved

    saved = relabelled(replace(unsaved, by_safety_driver=frozenset({3})))
    assert saved.steering[0] == -saved.steering[1] < -0.2
    assert list(saved.steering[2:]) == list(lap.steering[2:])
    assert saved.by_model == {2}
