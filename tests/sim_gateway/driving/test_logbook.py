"""Whom a car's driving is put down to."""

from collections import Counter

import pytest

from clonedrive_core.recording.road_position import RoadPosition
from clonedrive_gateway.driving.authority import Command
from clonedrive_gateway.driving.logbook import Logbook
from clonedrive_gateway.driving.model_stats import ModelStats
from clonedrive_gateway.driving.moment import Moment

ON_THE_ROAD = RoadPosition(0, 0, 5, 0)


class Books:
    def __init__(self):
        self.logbook = Logbook(1, ModelStats())
        self.totals = {"old": Counter(), "new": Counter()}

    def add(self, now_s, model="old", by="model", needs_help=False, steering=0.0, **facts):
        command = Command(by, 0, 0, needs_help=needs_help)
        facts = {"position": ON_THE_ROAD, "model_steering": steering} | facts
        common = {"metres": 1, "speed_mph": 20, "model": "m", "sha256": model}
        self.logbook.add(Moment(now_s=now_s, command=command, **common, **facts))
        self.collect()

    def collect(self):
        while report := self.logbook.take_report():
            counts = {field.name: value for field, value in report.ListFields()}
            self.totals[counts.pop("model_sha256")].update(counts)

    def of(self, model, *names):
        self.logbook.close()
        self.collect()
        return [self.totals[model][name] for name in names]


def test_a_record_goes_by_hash_and_blames_whoever_steered():
    books = Books()
    books.add(0, has_left_the_road=True)
    for tap in range(6):
        books.add(1.5 + 0.4 * tap, by="person")
        books.add(1.7 + 0.4 * tap)
    books.add(4, has_left_the_road=True)
    books.add(10, "new")
    assert books.of("old", "departures", "takeovers") == [1, 1]
    assert books.of("new", "departures", "takeovers", "metres") == [0, 0, 1]
    assert [event.blamed for event in books.logbook.events] == ["model", "person"]


def test_a_close_call_that_ends_off_the_road_is_one_mishap():
    books = Books()
    for tenth in range(10):
        books.add(tenth / 10, needs_help=True, has_left_the_road=tenth == 8)
    books.add(5, has_left_the_road=True)
    assert books.of("old", "close_calls", "departures") == [2, 2]


def test_a_restored_model_is_not_blamed_for_the_trouble_that_it_was_handed():
    books = Books()
    books.add(0, needs_help=True)
    books.add(0.5, "new", needs_help=True)
    books.add(1, "new", has_left_the_road=True)
    assert books.of("old", "close_calls", "departures") == [1, 1]
    assert books.of("new", "close_calls", "departures") == [0, 0]
    for half in range(3, 9):  # It does not get out of that trouble.
        books.add(half / 2, "new", needs_help=True)
    assert books.of("new", "close_calls") == [1]


@pytest.mark.parametrize(
    ("steerings", "jitter"),
    [([0, 0.2, 0.5, 0.9], 0), ([0, 0.3, 0, 0.3], 0.6), ([0, 0.3, 0.3, 0, 0, 0.3], 0.6)],
    ids=["a quick turn", "a shake", "a shake, with frames in pairs"],
)
def test_jitter_is_steering_that_turns_back(steerings, jitter):
    books = Books()
    for number, steering in enumerate(steerings):
        books.add(number / 10, steering=steering)
    assert books.of("old", "jitter") == [pytest.approx(jitter)]


def test_distance_is_monitored_only_while_the_road_is_seen():
    books = Books()
    books.add(0)
    books.add(0.1, position=None)
    assert books.of("old", "metres", "monitored_metres") == [2, 1]
