import base64
import shutil
from pathlib import Path

import av
import numpy as np
import pytest

from clonedrive_core.proving_ground.offline.attention import Attention
from tests.support.browser import open_page
from tests.support.models import grey_jpeg, write_model
from tests.support.processes import refusal, run
from tests.support.recordings import write_recording


def frames_of(path):
    with av.open(path) as container:
        return [
            (frame.time, frame.to_ndarray(format="rgb24")) for frame in container.decode(video=0)
        ]


def test_a_run_keeps_its_pace_shows_its_steering_and_plays_in_a_browser():
    write_recording(Path("run"), (0, 0.05, 0.25, 90))
    run("video", "run")
    times, pictures = zip(*frames_of("run.mp4"), strict=True)
    assert times == pytest.approx((0, 0.05, 0.25, 0.35), abs=0.002)
    path_columns = [(p[..., 1] - p[..., 0].astype(int) > 80).nonzero()[1].mean() for p in pictures]
    assert path_columns[3] > path_columns[0] + 10

    with open_page() as page:
        source = base64.b64encode(Path("run.mp4").read_bytes()).decode()
        page.set_content(f'<video muted autoplay src="data:video/mp4;base64,{source}">')
        page.wait_for_function("document.querySelector('video').ended")
        assert page.evaluate("document.querySelector('video').videoWidth") == 640


def test_bare_jpegs_make_a_video_in_order_and_nothing_is_overwritten():
    Path("bare").mkdir()
    for second in (3, 1, 2):
        Path(f"bare/2017_01_09_16_10_0{second}_000.jpg").write_bytes(grey_jpeg(60 * second))
    run("video", "bare", "--fps", 10)
    assert [p.mean() for _, p in frames_of("bare.mp4")] == pytest.approx([60, 120, 180], abs=4)
    assert "exists" in refusal("video", "bare")


def test_two_models_paths_and_what_the_first_looks_at_are_drawn(lap_folder):
    shutil.copytree(lap_folder, "run")
    log = Path("run/driving_log.csv")
    log.write_text("\n".join(log.read_text().splitlines()[40:44]))
    models = ["--model", "bundled", "--model", write_model(Path("left.onnx"), -0.5)]
    run("video", "run", *models, "--attention")
    picture = frames_of("run.mp4")[-1][1][40:].astype(int)
    blue = (abs(picture - (90, 162, 255)).max(axis=2) < 40).nonzero()
    assert len(blue[1]) > 100
    assert blue[1].mean() < 280
    assert (abs(picture - (245, 164, 93)).max(axis=2) < 40).sum() > 50
    assert "--attention needs one" in refusal("video", "run", "--out=other.mp4", "--attention")


def test_attention_lights_the_patch_that_a_model_reads():
    frame = np.random.default_rng(0).integers(0, 256, (160, 320, 3), np.uint8)
    frame[100:120, 40:60] = 255
    heat = Attention(lambda view: view[100:120, 40:60].mean() / 255)(frame)
    assert heat[110, 50] > 0.9
    assert heat[:70].max() == heat[:, 100:].max() == 0
