from pathlib import Path

import numpy as np
import pytest

from clonedrive import BUNDLED_MODEL
from model_file.model import load_model
from proving_ground.replay import replay, score
from proving_ground.side_check import check_sides
from tests.support.models import write_model
from tests.support.processes import refusal, run, run_json


def as_recorded(recording):
    """A driver who repeats the log. Replay asks twice a row: warped, then as recorded."""
    answers = iter(recording.steering[recording.moving].repeat(2))
    return lambda frame: next(answers)


@pytest.mark.parametrize("name", ["lake-joystick", "jungle"])
def test_the_drivers_own_steering_never_departs(real, name):
    recording = real(name)
    scores = score([replay(as_recorded(recording), recording)])
    assert (scores.departures, scores.offset_max_m, scores.mse, scores.autonomy) == (0, 0, 0, 100)


def test_a_straight_driver_departs_as_often_as_the_reference(real):
    scores = score([replay(lambda frame: 0.0, real("lake-keyboard"))])
    assert scores.departures == pytest.approx(51, rel=0.2)
    assert scores.km == pytest.approx(1.83, abs=0.01)


def test_a_steady_pull_departs_to_its_side_and_costs_six_seconds(lap):
    recorded = as_recorded(lap)
    result = replay(lambda frame: recorded(frame) - 0.003, lap)
    scores = score([result])
    assert {departure.side for departure in result.departures} == {"left"}
    assert 0 < scores.autonomy == pytest.approx(100 * (1 - 6 * scores.departures / scores.seconds))


def test_leaving_out_the_open_loop_halves_the_questions_and_drives_alike(lap):
    answers = iter(lap.steering[lap.moving] - 0.003)
    recorded = as_recorded(lap)
    quick = replay(lambda frame: next(answers), lap, with_open_loop=False)
    assert quick.departures == replay(lambda frame: recorded(frame) - 0.003, lap).departures != []


def test_a_model_that_reads_the_smear_is_found_out(lap):
    def smear_reader(frame):
        left, right = (
            np.ptp(frame[120:130, edge], axis=1).max() == 0
            for edge in (slice(20), slice(-20, None))
        )
        return 0.1 * (int(left) - int(right))

    assert "reads the warp" in check_sides(smear_reader, [lap]).warning
    assert "does not steer back" in check_sides(lambda frame: 0.0, [lap]).warning
    assert check_sides(load_model(BUNDLED_MODEL).steer, [lap]).warning is None


def test_evaluate_compares_models_and_says_where_they_left(lap_folder, lap):
    write_model(Path("straight.onnx"))
    facts = run_json("evaluate", "straight.onnx", "bundled", lap_folder, "--frames", "seen")
    straight, bundled = facts["models"]
    assert facts["departures"] == straight["departures"] > 5
    assert facts["mse"] == pytest.approx(np.mean(lap.steering[lap.moving] ** 2))
    assert (bundled["departures"], bundled["autonomy"]) == (0, 100)
    first = straight["departed_at"][0]
    assert first["frame"] == lap.rows[first["row"]].images[0]
    assert len(list(Path("seen").iterdir())) == straight["departures"]
    assert first["frame"] in run("evaluate", "straight.onnx", lap_folder).stdout


def test_a_log_without_images_is_no_perfect_score(lap_folder):
    Path("log.csv").write_bytes((lap_folder / "driving_log.csv").read_bytes())
    assert "nothing to replay" in refusal("evaluate", "bundled", "log.csv")
