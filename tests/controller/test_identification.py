import json
from collections import deque
from pathlib import Path

import numpy as np
import pytest

from clonedrive_controller.analysis.identification import identify
from clonedrive_controller.analysis.speed_log import SpeedLog, read_speed_log
from clonedrive_controller.analysis.step_test import StepTest
from clonedrive_controller.plant import PLANTS, Plant, load_plant
from clonedrive_core.plumbing.errors import UserError
from tests.support.processes import refusal, run, run_json

PERIOD_S = 0.05


def simulate(plant, throttle_for, seconds=60.0, noise_mph=0.1, seed=0, crash_at_s=None):
    random, rows, speed_mph = np.random.default_rng(seed), [], 0.0
    on_its_way = deque([0.0] * round(plant.delay_s / PERIOD_S))
    for time_s in np.arange(0, seconds, PERIOD_S):
        if crash_at_s and abs(time_s - crash_at_s) < PERIOD_S / 2:
            speed_mph *= 0.2
        on_its_way.append(throttle_for(speed_mph, time_s))
        rows.append((time_s, on_its_way[-1], speed_mph + random.normal(0, noise_mph)))
        steady_mph = plant.gain_mph_per_s * on_its_way.popleft() / plant.pole_per_s
        speed_mph += (steady_mph - speed_mph) * -np.expm1(-plant.pole_per_s * PERIOD_S)
    return SpeedLog(*np.array(rows).T, [])


def step_test_log(plant, **options):
    test = StepTest()
    return simulate(plant, lambda speed, time: test.throttle(speed, time, None), **options)


def assert_recovered(found, plant):
    assert found.gain_mph_per_s == pytest.approx(plant.gain_mph_per_s, rel=0.05)
    assert found.pole_per_s == pytest.approx(plant.pole_per_s, rel=0.05)
    assert found.delay_s == pytest.approx(plant.delay_s, abs=PERIOD_S)


@pytest.mark.parametrize("plant", PLANTS.values(), ids=PLANTS)
@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_step_test_stays_under_the_cap_and_recovers_the_plant(plant, seed):
    log = step_test_log(plant, noise_mph=0.2, seed=seed)
    assert log.speed_mph.max() < 29
    found = identify(log)
    assert_recovered(found.plant, plant)
    assert found.error_rms_mph == pytest.approx(0.2, rel=0.2)
    assert found.seconds_held_out > 10


def test_a_crash_is_left_out():
    plant = PLANTS["measured"]
    assert_recovered(identify(step_test_log(plant, crash_at_s=21)).plant, plant)


@pytest.mark.parametrize("plant", PLANTS.values(), ids=PLANTS)
@pytest.mark.parametrize("line", ["{},{}\n", "{};{}\r\n"])
def test_a_bare_log_of_one_step_needs_only_its_period(plant, line):
    log = simulate(plant, lambda speed, time: 0.2, seconds=25)
    text = "".join(map(line.format, log.speed_mph.round(4), log.throttle))
    Path("bare.csv").write_text(text.replace(".", ",") if ";" in line else text)
    with pytest.raises(UserError, match="--dt"):
        read_speed_log(Path("bare.csv"))
    assert_recovered(identify(read_speed_log(Path("bare.csv"), PERIOD_S)).plant, plant)


@pytest.mark.parametrize(("throttle", "speed_mph"), [(0.1, 11.0), (0.0, 0.0)])
@pytest.mark.parametrize("noise_mph", [0, 0.1])
def test_a_log_in_which_nothing_happens_is_refused(throttle, speed_mph, noise_mph):
    time_s = np.arange(0, 60, PERIOD_S)
    speeds = np.random.default_rng(0).normal(speed_mph, noise_mph, len(time_s))
    with pytest.raises(UserError, match="too little excitation"):
        identify(SpeedLog(time_s, np.full_like(time_s, throttle), speeds, []))


def test_the_real_car(shared):
    recordings = shared / "recordings"
    facts = run_json("identify", recordings / "lake-throttle")
    assert 11 <= facts["gain"] <= 13.5
    assert "speed cap" in refusal("identify", recordings / "lake-keyboard")
    assert "hills" in refusal("identify", recordings / "jungle")


def test_identify_writes_a_plant_file_and_a_plot_and_overwrites_neither():
    log = step_test_log(PLANTS["delayed"])
    rows = np.column_stack([log.time_s, log.throttle, log.speed_mph])
    np.savetxt("steps.csv", rows, delimiter=",", header="time,throttle,speed", comments="")
    run("identify", "steps.csv")
    assert_recovered(load_plant("plant.json"), PLANTS["delayed"])
    assert Path("plant.png").read_bytes().startswith(b"\x89PNG")
    assert "exists" in refusal("identify", "steps.csv", "--out", "plant.json")


def test_plant_files_are_read_as_a_shell_saves_them_and_faults_are_named():
    Path("p.json").write_text('{"gain": 12, "pole": 0.1, "delay": 0}', encoding="utf-16")
    assert load_plant("p.json") == Plant(12, 0.1, 0)
    for fault, words in (({"gain": -1}, "gain must be"), ({"format_version": 2}, "newer format")):
        Path("p.json").write_text(json.dumps({"gain": 12, "pole": 0.1, "delay": 0} | fault))
        with pytest.raises(UserError, match=words):
            load_plant("p.json")


@pytest.mark.long
def test_a_users_own_gains_are_shown_beside_ours(shared):
    log = shared / "recordings/lake-throttle"
    facts = run_json("identify", log, "--kp=0.1", "--ki=0.04", "--out=plant.json")
    assert facts["yours"]["overshoot_percent"] > 10 > facts["ours"]["overshoot_percent"]
    assert load_plant("plant.json").gain_mph_per_s == facts["gain"]
    assert "has not settled" in run("identify", log, "--kp=0.01").stdout
