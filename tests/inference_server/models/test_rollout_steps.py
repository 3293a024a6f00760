"""The one function that moves a rollout between its steps."""

import pytest

from clonedrive_server.models.rollout import Driving, Evidence, Step, next_step


def driven(metres, **counts):
    return Driving(metres, monitored_metres=metres, **counts)


@pytest.mark.parametrize(
    ("step", "evidence", "expected", "words"),
    [
        ("shadow", Evidence(), "shadow", "waiting for a car"),
        ("shadow", Evidence(shadow_frames=20, has_car=True), "shadow", "20 of 50"),
        ("shadow", Evidence(failure="NaN"), "refused", "NaN"),
        ("shadow", Evidence(shadow_frames=50, astray_frames=40), "refused", "leave the road"),
        ("shadow", Evidence(shadow_frames=50, astray_frames=10), "trial", "passed"),
        ("trial", Evidence(failure="slow"), "rolled_back", "slow"),
        ("trial", Evidence(trial=driven(500, departures=1)), "rolled_back", "1 departure"),
        ("trial", Evidence(trial=driven(500, close_calls=3)), "rolled_back", "3 close calls"),
        ("trial", Evidence(trial=driven(200, assisted_metres=190)), "rolled_back", "needed help"),
        ("trial", Evidence(trial=driven(500, close_calls=2), has_car=True), "trial", "500 of"),
        ("trial", Evidence(trial=driven(1100, close_calls=2)), "promoted", "1,100 m"),
        ("trial", Evidence(trial=Driving(1100), has_monitor=False), "promoted", "errors and time"),
        ("trial", Evidence(trial=Driving(1100)), "promoted", "saw too little"),
        (
            "trial",
            Evidence(trial=driven(1100, close_calls=9), baseline=driven(2200, close_calls=20)),
            "promoted",
            "9 close calls",
        ),
    ],
)
def test_each_move(step, evidence, expected, words):
    moved, reason = next_step(Step(step), evidence, trial_metres=1100)
    assert moved == expected
    assert words in reason
