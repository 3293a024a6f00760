"""When `learn` calls a model better or worse."""

from types import SimpleNamespace

import pytest

from clonedrive_trainer.evaluation.comparison import compare


def scorecard(grade="laps", departures=0, lost=0, room_m=2.0, in_replay=0, error=0.0):
    return SimpleNamespace(
        grade=grade,
        departures=departures,
        departures_in_words=f"{departures} departures",
        places_lost=lost,
        room_m=0.0 if departures else room_m,
        replay_departures=in_replay,
        takeover_error=error,
    )


CASES = {
    "one more in sixty is noise": (scorecard("fails", 60), scorecard("fails", 61), "same"),
    "one fewer in sixty is noise": (scorecard("fails", 61), scorecard("fails", 60), "same"),
    "half as many": (scorecard("fails", 60), scorecard("fails", 30), "better"),
    "twice as many": (scorecard("fails", 30), scorecard("fails", 60), "worse"),
    "a brush of the edge": (scorecard(), scorecard("laps", 1), "same"),
    "a place lost every time": (scorecard(), scorecard("borderline", 1, lost=1), "worse"),
    "that place mended": (scorecard("borderline", 1, lost=1), scorecard(), "better"),
    "more room": (scorecard(room_m=0.6), scorecard(room_m=2.0), "better"),
    "far less room": (scorecard(room_m=2.0), scorecard(room_m=0.6), "worse"),
    "a little less room": (scorecard(room_m=2.0), scorecard(room_m=1.8), "same"),
    "laps, but forgot real frames": (
        scorecard("fails", 30, in_replay=13),
        scorecard(in_replay=27),
        "worse",
    ),
    "one more in replay is noise": (scorecard(in_replay=3), scorecard(in_replay=4), "same"),
    "copies the person better": (scorecard(error=0.1), scorecard(error=0.05), "better"),
    "copies sloppy steering": (
        scorecard(error=0.1),
        scorecard("fails", 9, lost=3, error=0.01),
        "worse",
    ),
}


@pytest.mark.parametrize(("old", "new", "outcome"), CASES.values(), ids=CASES)
def test_the_outcome(old, new, outcome):
    assert compare(old, new)[0] == outcome
