"""The lake and the jungle: their shape, their look, and laps of them."""

import math

import numpy as np
import pytest

from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.proving_ground.laps.lap import Scenario, drive_lap
from clonedrive_core.proving_ground.localisation.recognition import tracks_shown, tracks_to_drive
from clonedrive_core.proving_ground.simulation.circuit import Circuit
from clonedrive_core.proving_ground.simulation.expert import expert_steering, holding
from clonedrive_core.proving_ground.simulation.synthetic_data import synthetic_frames
from clonedrive_core.proving_ground.track.course import FIRST_ALTERED_SEED, Course
from clonedrive_core.recording.camera import HORIZON_ROW


@pytest.mark.parametrize("track", ["lake", "jungle"])
def test_a_course_is_the_stand_ins_to_within_half_a_metre(shared, track):
    theirs, course = np.load(shared / "tracks" / f"{track}.npz")["centre"][::10], Course(track, 0)
    along_m = np.arange(0, course.length_m, 0.1)
    points, heights_m = course.beside(along_m), course.heights_m(along_m)
    ours = np.column_stack([points.real, heights_m, -points.imag])
    gaps_m = np.linalg.norm((theirs - theirs[0])[:, None] - (ours - ours[0]), axis=2).min(axis=1)
    assert gaps_m.max() < 0.5


@pytest.mark.parametrize("layout", [0, FIRST_ALTERED_SEED, FIRST_ALTERED_SEED + 1])
@pytest.mark.parametrize("reverse", [False, True])
def test_the_teacher_laps_the_jungle_and_the_car_feels_its_hills(layout, reverse):
    circuit, slopes = Circuit("jungle", layout, reverse, delay_s=0.16), []
    while not circuit.laps:
        circuit.car.command(expert_steering(circuit), holding(circuit.car, 30))
        circuit.advance(0.07)
        slopes.append(circuit.car.slope_mph_per_s)
    assert circuit.laps[0].offset_max_m < 1.5
    assert min(slopes) < -3 < 3 < max(slopes)
    assert circuit.laps[0].speed_mean_mph == pytest.approx(30, rel=0.05)


def road_top_row(circuit, along_m):
    """Where the grey of the road ends, straight ahead."""
    circuit.put(along_m, right_m=1.5)
    column = circuit.view()[:130, 150:170].mean(axis=1)
    is_road = np.ptp(column, axis=1) < 0.14 * column.mean(axis=1)
    return 130 - int(np.argmin(is_road[::-1]))


def test_a_crest_hides_the_road_and_the_overpass_holds_two():
    circuit = Circuit("jungle")
    assert road_top_row(circuit, 600) == pytest.approx(HORIZON_ROW + 4, abs=5)
    assert road_top_row(circuit, 1010) > HORIZON_ROW + 12
    course = circuit.layout
    above_m, below_m = 836.0, 1348.0
    assert abs(course.beside(np.array(above_m)) - course.beside(np.array(below_m))) < 6
    assert course.heights_m(above_m) - course.heights_m(below_m) == pytest.approx(20, abs=0.5)
    assert max(road_top_row(circuit, above_m), road_top_row(circuit, below_m - 10)) < 85


def test_shadows_darken_some_of_the_road():
    def road_levels(has_shadows):
        circuit = Circuit("jungle", has_shadows=has_shadows)
        return np.array(
            [circuit.put(m) or circuit.view()[100:130].mean() for m in range(0, 1490, 30)]
        )

    assert 0.05 < (road_levels(True) < 0.9 * road_levels(False)).mean() < 0.6


@pytest.mark.long
def test_always_straight_fails_the_lake_and_the_same_flags_give_the_same_lap():
    first, again = (drive_lap("m", lambda _: 0.0, Scenario("lake", 30)) for _ in range(2))
    assert first.grade == "fails"
    assert len(first.departures) >= 15
    assert first.verdict.startswith("Leaves the road at a ")
    assert first == again


def test_hopeless_drivers_end_early_with_the_reason():
    circling = drive_lap("m", lambda _: 1.0, Scenario("lake", 30))
    assert circling.verdict.startswith("Never gets round the lake")
    assert (circling.laps, circling.steps[-1].place.metres < 300) == (False, True)
    with pytest.raises(UserError, match=r"m, at a .* 0 m in: .* not a finite number"):
        drive_lap("m", lambda _: math.nan, Scenario("lake"))
    with pytest.raises(UserError, match="a speed from 3 to 30"):
        Scenario("lake", 0)


@pytest.mark.parametrize("track", ["gentle", "winding"])
def test_our_made_up_tracks_are_recognised(track):
    assert tracks_shown([synthetic_frames(track, 1, 30)]) == [track]


@pytest.mark.parametrize("track", ["lake", "jungle"])
def test_a_few_frames_of_a_course_are_not_guessed_at(track):
    frames = [synthetic_frames(track, 1, 30)]
    assert (tracks_shown(frames), tracks_to_drive(frames)) == ([], ["lake", "jungle"])


def test_real_recordings_are_recognised(real):
    shown = {
        "lake-keyboard": ["lake"],
        "jungle-shadows": ["jungle"],
        "mountain": [],
        "lake-bright": [],
    }
    assert {name: tracks_shown([real(name)]) for name in shown} == shown
