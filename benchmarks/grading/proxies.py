"""How long a lap and a replay take, and the bundled model for a frame."""

from benchmarks import harness
from benchmarks.training.recipes import inference_ms
from clonedrive import BUNDLED_MODEL
from clonedrive_core.proving_ground.track.course import COURSES
from clonedrive_core.recording.reader import open_recording


def main() -> None:
    path = harness.RECORDINGS / "lake-keyboard"
    report = harness.RESULTS / "laps.html"
    recording = open_recording(path)
    large = harness.model_of("nvidia-noise")
    frames = [frame for _, frame in recording.sample_frames(1000)]
    rows = {
        f"a lap of the {track} by {name}": "{:.1f} s".format(
            harness.clonedrive("evaluate", model, "--track", track, "--report", report, "--force")
        )
        for track in COURSES
        for name, model in (("the bundled model", BUNDLED_MODEL), ("`nvidia-noise`", large))
    }
    pace = recording.step_s.sum() / harness.clonedrive("evaluate", "bundled", path)
    rows["replay of `lake-keyboard`"] = f"{pace:.0f} times real time"
    rows["the bundled model, one core"] = f"{inference_ms(BUNDLED_MODEL, frames):.2f} ms a frame"
    harness.print_table(("what, start-up included", "takes"), rows.items())


if __name__ == "__main__":
    main()
