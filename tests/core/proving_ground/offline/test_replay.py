from pathlib import Path

import numpy as np
import pytest

import clonedrive
from clonedrive import BUNDLED_MODEL
from clonedrive_core.model_file.model import load_model
from clonedrive_core.proving_ground.offline.replay import Conditions, replay, score
from clonedrive_core.proving_ground.offline.side_check import check_sides
from clonedrive_core.recording.reader import open_recording
from tests.support.models import write_model
from tests.support.processes import refusal, run, run_json
from tests.support.recordings import write_recording


class Watched:
    """A recording that remembers which row's frame was last taken from it."""

    def __init__(self, recording):
        self._recording = recording

    def __getattr__(self, name):
        return getattr(self._recording, name)

    def frame(self, row):
        self.row = row
        return self._recording.frame(row)


def replay_of(recording, error=lambda row: 0.0, **options):
    """By a driver who repeats the log, but for an error."""
    watched = Watched(recording)
    return replay(lambda _: watched.steering[watched.row] + error(watched.row), watched, **options)


@pytest.mark.parametrize("name", ["lake-joystick", "jungle"])
def test_the_drivers_own_steering_never_departs(real, name):
    recording = real(name)
    scores = score([replay_of(recording)])
    assert (scores.departures, scores.offset_max_m, scores.mse, scores.autonomy) == pytest.approx(
        (0, 0, 0, 100), abs=1e-6
    )


@pytest.mark.parametrize(
    ("name", "by_the_plain_rule"), [("lake-keyboard", 53), ("jungle-test", 48)]
)
def test_steering_straight_keeps_four_fifths_of_its_departures(real, name, by_the_plain_rule):
    departures = len(replay(lambda frame: 0.0, real(name)).departures)
    assert 0.8 * by_the_plain_rule <= departures <= 1.1 * by_the_plain_rule


def test_a_steady_pull_departs_to_its_side_and_costs_six_seconds(lap):
    result = replay_of(lap, lambda row: -0.003)
    scores = score([result])
    assert {departure.side for departure in result.departures} == {"left"}
    assert 0 < scores.autonomy == pytest.approx(100 * (1 - 6 * scores.departures / scores.seconds))
    assert replay_of(lap, lambda row: -0.003, with_open_loop=False).departures == result.departures


@pytest.mark.parametrize(("rows_away", "counts"), [(0, (0, 1)), (30, (1, 0))])
def test_a_gap_that_soon_closes_is_an_excursion_and_one_that_lasts_a_departure(rows_away, counts):
    straight_road = open_recording(write_recording(Path("run"), np.arange(90) / 10, speed_mph=20))
    straight_road.steering[:] = 0
    aside = [0.23] * 10 + [-0.23] * 10  # A change of lane by 2.9 m.
    errors = aside + [0] * rows_away + [-error for error in aside] + [0] * 90
    result = replay_of(straight_road, errors.__getitem__)
    first_gaps = [
        [gap for gap in kind if gap.row < 20] for kind in (result.departures, result.excursions)
    ]
    assert tuple(map(len, first_gaps)) == counts


def test_lag_and_speed_make_it_harder_and_compensation_easier(lap):
    def departures(*conditions):
        steer = load_model(BUNDLED_MODEL).steer
        return len(replay(steer, lap, None, False, Conditions(*conditions)).departures)

    assert departures(0.5, 10) == departures(0.1, 30) == 0
    # One weaving drive is chaotic, and its count differs between processors. A sum is not.
    laggy = (0.35, 30), (0.6, 20), (0.7, 15)
    compensated = sum(departures(*conditions, True) for conditions in laggy)
    assert compensated < sum(departures(*conditions) for conditions in laggy) / 2


def test_a_model_that_reads_the_smear_is_found_out(lap):
    def smear_reader(frame):
        left, right = (
            np.ptp(frame[120:130, edge], axis=1).max() == 0
            for edge in (slice(20), slice(-20, None))
        )
        return 0.1 * (int(left) - int(right))

    assert "reads the warp" in check_sides(smear_reader, [lap]).warning
    assert "does not steer back" in check_sides(lambda frame: 0.0, [lap]).warning


def test_the_bundled_model_reads_the_road_in_real_frames(real):
    assert check_sides(load_model(BUNDLED_MODEL).steer, [real("lake-joystick")]).warning is None


@pytest.mark.long
def test_replay_gives_a_top_speed_from_enough_road(real):
    facts = clonedrive.evaluate("bundled", real("lake-keyboard"))
    assert facts.total.km > 0.6
    assert facts.top_speed_mph["fast"] == 30
    straight = clonedrive.evaluate(lambda frame: 0.0, real("lake-keyboard"))
    assert straight.total.km > 0.6
    assert straight.top_speed_mph == {"fast": None, "slow": None}


def test_evaluate_compares_models_and_says_where_they_left(lap_folder, lap):
    write_model(Path("straight.onnx"))
    facts = run_json("evaluate", "straight.onnx", "bundled", lap_folder, "--frames", "seen")
    straight, bundled = facts["models"]
    assert facts["departures"] == straight["departures"] > 5
    assert facts["mse"] == pytest.approx(np.mean(lap.steering[lap.moving] ** 2))
    assert (bundled["departures"], bundled["autonomy"]) == (0, 100)
    assert bundled["km"] < 0.6
    assert bundled["top_speed_mph"] == {"fast": None, "slow": None}
    first = straight["departed_at"][0]
    assert first["frame"] == lap.rows[first["row"]].images[0]
    assert len(list(Path("seen").iterdir())) == straight["departures"]
    assert first["frame"] in run("evaluate", "straight.onnx", lap_folder).stdout


def test_a_log_without_images_is_no_perfect_score(lap_folder):
    Path("log.csv").write_bytes((lap_folder / "driving_log.csv").read_bytes())
    assert "nothing to replay" in refusal("evaluate", "bundled", "log.csv")


@pytest.mark.long
def test_a_replay_heeds_no_lag_compensation_and_flags_for_laps_are_not_dropped(lap_folder):
    slow = "evaluate", "bundled", lap_folder, "--delay=0.7", "--speed=30"
    compensated = run_json(*slow)
    assert compensated["compensated_departures"] != compensated["departures"]
    plain = run(*slow, "--no-lag-compensation", "--no-diagnosis")
    assert "lag compensation:" not in plain.stdout
    assert "--no-diagnosis is for laps" in plain.stderr
    lap = "evaluate", write_model(Path("m.onnx"), 1.0), "--track=winding", "--no-diagnosis"
    assert "--leave-out choose rows" in run(*lap, "--leave-out=1-5").stderr
