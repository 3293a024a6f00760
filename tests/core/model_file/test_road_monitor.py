"""The road monitor, on frames that it did not learn from."""

import numpy as np
import onnx
import pytest
from rich.console import Console

import clonedrive
from clonedrive_core.model_file.road_monitor import RoadMonitor
from clonedrive_core.proving_ground.simulation.circuit import Circuit
from clonedrive_core.recording.frames import FRAME_SHAPE


@pytest.mark.parametrize("track", ["lake", "jungle"])
def test_it_reads_the_offset_heading_and_room_of_unseen_scenery(track):
    random = np.random.default_rng(0)
    circuit = Circuit(track)
    errors = []
    for _ in range(30):
        right_m = random.uniform(-3.5, 3.5)
        turn_rad = random.uniform(-0.2, 0.2)
        circuit.put(random.uniform(0, circuit.layout.length_m), right_m, turn_rad)
        read = clonedrive.road_position(circuit.view())
        truth = right_m, turn_rad, circuit.place.room_m
        errors.append(np.subtract((read.offset_m, read.heading_rad, read.room_m), truth))
    assert (np.abs(errors).mean(axis=0) < (0.25, 0.08, 0.35)).all()


def test_it_says_nothing_about_what_is_no_road():
    random = np.random.default_rng(0)
    road = Circuit("lake").view()
    frames = [np.full(FRAME_SHAPE, level, np.uint8) for level in (0, 128, 255)]
    frames += [random.integers(256, size=FRAME_SHAPE, dtype=np.uint8), road[::-1], road // 12]
    assert [clonedrive.road_position(frame) for frame in frames] == [None] * 6


def test_another_drivers_good_lake_laps_are_read_as_on_the_road(real):
    frames = [frame for _, frame in real("lake-keyboard").sample_frames(200)]
    positions = list(filter(None, map(clonedrive.road_position, frames)))
    assert len(positions) >= 0.97 * len(frames)
    assert min(position.room_m for position in positions) > 0


@pytest.mark.long
def test_it_can_be_trained_again(lap):
    from clonedrive_trainer.road_monitor.data import real_rows, rendered_frames
    from clonedrive_trainer.road_monitor.training import train

    rendered = rendered_frames([("winding", range(1, 2), 400)])
    model = train(rendered, real_rows([lap]), Console(quiet=True), steps=120)
    onnx.checker.check_model(model)
    monitor = RoadMonitor(model.SerializeToString())
    circuit = Circuit("winding", 1)
    offsets_m = []
    for right_m in (-2, 2):
        circuit.put(50, right_m)
        offsets_m.append(monitor.read(circuit.view()).offset_m)
    assert offsets_m[1] - offsets_m[0] > 1.5
