"""When `learn` calls a model better or worse."""

import itertools
import random
from types import SimpleNamespace

import pytest

from clonedrive.api.comparing.ranking import Entrant, standings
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
        incidents={"passed": 0, "failed": 0},
    )


CASES = {
    "one more in sixty is noise": (scorecard("fails", 60), scorecard("fails", 61), "same"),
    "one fewer in sixty is noise": (scorecard("fails", 61), scorecard("fails", 60), "same"),
    "half as many": (scorecard("fails", 60), scorecard("fails", 30), "better"),
    "twice as many": (scorecard("fails", 30), scorecard("fails", 60), "worse"),
    "a brush of the edge": (scorecard(), scorecard("laps", 1), "worse"),
    "a brush for a near miss": (scorecard(room_m=0.3), scorecard("laps", 1), "same"),
    "failing by one departure": (scorecard(room_m=0.3), scorecard("fails", 1), "worse"),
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


def random_laps(chance):
    counts = [chance.choice([0, 0, 0, 1, 1, 2, 9]) for _ in range(3)]
    return [{"departures": count, "room_m": chance.uniform(0, 3)} for count in counts]


def standings_of(all_laps):
    def card(lap):
        return scorecard("fails" if lap["departures"] > 1 else "laps", **lap)

    return standings([Entrant(str(at), list(map(card, laps))) for at, laps in enumerate(all_laps)])


@pytest.mark.parametrize("seed", range(3))
def test_more_departures_or_less_room_never_improve_a_rank(seed):
    chance = random.Random(seed)
    for _ in range(200):
        all_laps = [random_laps(chance) for _ in range(4)]
        before = standings_of(all_laps)
        for first, second in itertools.permutations(range(4), 2):
            if before[first].rank < before[second].rank:
                assert before[first].worse_than.keys() <= before[second].worse_than.keys()
                assert str(second) not in before[first].worse_than
            fails = [max(lap["departures"] for lap in all_laps[at]) > 1 for at in (first, second)]
            if fails == [False, True]:
                assert str(first) in before[second].worse_than
        lap = chance.choice(all_laps[0])
        lap["departures"] += chance.choice([0, 1])
        lap["room_m"] *= chance.random()
        assert standings_of(all_laps)[0].rank >= before[0].rank
