"""How fresh the live page is, and how many rounds of takeovers teach a model the winding track."""

import json
import shutil
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from playwright.sync_api import Page, expect, sync_playwright

from benchmarks import harness
from benchmarks.driving.coach import NAIVE_RECIPE, Pointer, coach_a_lap, lap_of
from clonedrive import BUNDLED_MODEL
from clonedrive_core.proving_ground.simulation.circuit import Circuit
from clonedrive_core.proving_ground.simulator_client import SimulatorClient, TelemetryEvent
from clonedrive_core.proving_ground.track.layout import Kind
from clonedrive_core.recording.frames import FRAME_SHAPE, encode_jpeg
from tests.support.services import CLONEDRIVE, Service

ROUNDS = 3
INPUTS = 150
LEVELS = range(10, 250, 4)
# The time of each pointer event, and of the first screen refresh after each frame was drawn.
PROBES = """
window.inputs = []; window.shown = [];
const draw = CanvasRenderingContext2D.prototype.drawImage;
CanvasRenderingContext2D.prototype.drawImage = function (...given) {
  draw.apply(this, given);
  const level = this.getImageData(2, 2, 1, 1).data[0];
  requestAnimationFrame(() => shown.push([level, Date.now() / 1000]));
};
addEventListener("pointermove", ({ timeStamp }) => {
  inputs.push((Date.now() - performance.now() + timeStamp) / 1000);
});
"""


@contextmanager
def live_page(gateway: Service, script: str = "") -> Iterator[Page]:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1180, "height": 760})
        page.add_init_script(script)
        page.goto(f"http://{gateway.address}/")
        yield page


def freshness(frames_per_s: int) -> tuple[object, ...]:
    jpegs = [encode_jpeg(np.full(FRAME_SHAPE, level, np.uint8)) for level in LEVELS]
    sent: list[tuple[float, int]] = []
    replies: list[tuple[float, float]] = []
    done = threading.Event()

    def drive(port: int) -> None:
        with SimulatorClient(port) as car:
            while not done.wait(-time.time() % (1 / frames_per_s)):
                index = len(sent) % len(LEVELS)
                sent.append((time.time(), LEVELS[index]))
                car.send(TelemetryEvent(jpegs[index], 10))
                command = car.receive()
                replies.append((time.time(), command.steering if command else 0))

    with harness.stack(BUNDLED_MODEL) as (gateway, _, _), live_page(gateway, PROBES) as page:
        driving = threading.Thread(target=drive, args=[gateway.port])
        driving.start()
        pointer = Pointer(page)
        random = np.random.default_rng(0)
        wanted = [0.5 * (-1) ** turn for turn in range(INPUTS)]
        for steering in wanted:
            pointer.steer(steering)
            time.sleep(random.uniform(0.1, 0.15))
        inputs_s, shown = page.evaluate("[inputs, shown]")
        done.set()
        driving.join()
    to_reply_s = [
        next(at_s for at_s, got in replies if at_s > input_s and abs(got - steering) < 0.05)
        - input_s
        for input_s, steering in list(zip(inputs_s, wanted, strict=True))[5:]
    ]
    to_screen_s = [
        shown_s - max(at_s for at_s, was in sent if at_s < shown_s and abs(was - level) <= 1)
        for level, shown_s in shown[20:]
    ]
    marks = (1000 * np.percentile(times_s, [50, 95]) for times_s in (to_reply_s, to_screen_s))
    return frames_per_s, *(f"{median:.0f} ms ({high:.0f})" for median, high in marks)


def rounds(folder: Path) -> Iterator[tuple[object, ...]]:
    def clonedrive(*arguments: str) -> str:
        return subprocess.check_output([*CLONEDRIVE, *arguments], cwd=folder, text=True)

    def departures(kind: Kind) -> int:
        return lap_of(gateway.port, Circuit(kind)).departures

    (folder / "naive.toml").write_text(NAIVE_RECIPE)
    clonedrive("record", "data", "--laps=1", "--speed=25")
    clonedrive("train", "data", "--recipe=naive.toml", "--out=first.onnx")
    with (
        harness.stack(folder / "first.onnx", "--runs", folder / "runs") as (gateway, server, _),
        live_page(gateway) as page,
    ):
        yield "before", "", "", "", departures("winding"), departures("gentle")
        for number in range(1, ROUNDS + 1):
            before = gateway.metric("clonedrive_gateway_takeovers_total")
            coach_a_lap(page, gateway.port, Circuit("winding"))
            takeovers = gateway.metric("clonedrive_gateway_takeovers_total") - before
            facts = json.loads(clonedrive("learn", "--server", server.address, "--json"))
            page.get_by_role("button", name="Promote").click()
            expect(page.locator("#models li", has_text="active, on")).to_contain_text(
                facts["shadow"]
            )
            frames = sum(row["frames_by_person"] for row in facts["comparison"])
            left = departures("winding")
            yield (
                number,
                f"{takeovers:.0f}",
                frames,
                f"{facts['seconds']:.0f} s",
                left,
                departures("gentle"),
            )
            if not left:
                return


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        headings = ("round", "takeovers", "frames steered", "`learn`", "winding", "gentle")
        harness.print_table(headings, list(rounds(Path(scratch))))
    headings_ms = ("frames a second", "input to reply (p95)", "frame to screen (p95)")
    harness.print_table(headings_ms, [freshness(rate) for rate in (60, 20)])


if __name__ == "__main__":
    main()
