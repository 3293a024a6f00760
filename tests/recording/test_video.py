import base64
from pathlib import Path

import av
import pytest

from tests.support.browser import open_page
from tests.support.models import grey_jpeg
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
