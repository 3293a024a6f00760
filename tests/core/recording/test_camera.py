import cv2
import numpy as np
import pytest

from clonedrive_core.proving_ground.simulation.circuit import Circuit
from clonedrive_core.proving_ground.track.layout import Pose
from clonedrive_core.recording.camera import Warp, Window, warp_frame
from clonedrive_core.recording.recording import CENTER, LEFT, RIGHT


def road_difference(frame, other):
    greys = [
        cv2.blur(cv2.cvtColor(f, cv2.COLOR_RGB2GRAY), (5, 5)).astype(float) for f in (frame, other)
    ]
    return abs(greys[0] - greys[1])[70:125, 50:270].mean()


@pytest.mark.parametrize(("camera", "right_m"), [(LEFT, -0.8), (RIGHT, 0.8)])
def test_the_warp_reproduces_the_real_side_frames(real, camera, right_m):
    recording = real("lake-joystick")
    pairs = [(recording.frame(r, CENTER), recording.frame(r, camera)) for r in range(0, 2000, 20)]

    def difference(share):
        return np.mean(
            [road_difference(warp_frame(c, share * right_m, 0), side) for c, side in pairs]
        )

    assert difference(1) < 0.5 * difference(0)
    assert difference(1) < min(difference(0.8), difference(1.2))


@pytest.mark.parametrize(("right_m", "turn_rad"), [(1.0, 0), (0, 0.12), (-0.7, 0.08)])
def test_the_warp_agrees_with_true_rendering(right_m, turn_rad):
    circuit = Circuit()
    straight_on, aside = circuit.view(), circuit.car.pose.shifted(right_m)
    circuit.car.pose = Pose(aside.x_m, aside.y_m, aside.heading_rad + turn_rad)
    warped = warp_frame(straight_on, right_m, turn_rad)
    assert road_difference(warped, circuit.view()) < 0.2 * road_difference(
        straight_on, circuit.view()
    )


def test_warping_a_window_is_warping_the_frame_and_then_cutting():
    window, frame = Window(40, 134, 47, 160), Circuit().view()
    direct = Warp(window)(window.cut(frame), 0.8, 0.05).astype(float)
    error, unwarped = (
        abs(direct - window.cut(f)).mean() for f in (warp_frame(frame, 0.8, 0.05), frame)
    )
    assert error < 0.2 * unwarped
