"""What a recording holds, and what it would pay to record more of."""

import math
from dataclasses import dataclass, field

import numpy as np

from clonedrive_core.car.vehicle import METRES_PER_SECOND_PER_MPH
from clonedrive_core.plumbing.wording import counted
from clonedrive_core.recording.bad_driving import Span, find_bad_driving
from clonedrive_core.recording.reader import fault_of
from clonedrive_core.recording.recording import LEFT, RIGHT, Recording

STRAIGHT_BELOW = 0.02  # Half a degree of the wheel.
_SHARP_ABOVE = 0.25  # What the lake's tightest bends need.
_ENOUGH_DRIVING_S = 180  # About two laps of the lake.


@dataclass(frozen=True)
class Summary:
    rows: int
    skipped_rows: int
    standing_rows: int
    stretches: int
    seconds: float
    km: float
    frames_per_second: float
    steering_mean: float
    steering_std: float
    left_share: float
    straight_share: float
    right_share: float
    speed_mean: float
    side_camera_rows: int
    missing_images: int
    """Named by the log but absent, over all three cameras."""
    missing_center_images: int
    damaged_images: int
    unlisted_images: int
    warnings: list[str]
    advice: list[str]
    suspect_rows: int = 0
    """Crashes, being stuck and reversing, with the moments around them."""
    suspect_spans: list[Span] = field(default_factory=list)
    person_rows: int = 0
    """Where a person had taken the wheel from a model."""
    tables: dict[str, str] = field(default_factory=dict)
    """Each table that was found, and whether it was read."""
    safety_driver_rows: int = 0
    damaged_center_images: int = 0

    @property
    def in_words(self) -> dict[str, str]:
        has_speed = not math.isnan(self.speed_mean)
        distance = f" and {self.km:.2f} km" if has_speed else ""
        stretches = counted(self.stretches, "stretch", plural="stretches")
        words = {
            "rows": f"{self.rows:,} ({self.standing_rows} standing, {self.skipped_rows} skipped)",
            "driving": f"{self.seconds:.0f} s{distance} in {stretches},"
            f" at {self.frames_per_second:.1f} frames a second",
            "speed": f"{self.speed_mean:.1f} mph on average" if has_speed else "not in the log",
            "steering": f"mean {self.steering_mean:+.4f}; {self.left_share:.0%} left,"
            f" {self.straight_share:.0%} straight, {self.right_share:.0%} right",
            "images": f"{self.missing_images:,} missing ({self.missing_center_images:,} centre),"
            f" {self.damaged_images} damaged, {self.unlisted_images} with no row",
            "suspect": f"{self.suspect_rows:,} rows of crashes, being stuck or reversing",
        }
        if self.person_rows:
            words["taken over"] = f"{self.person_rows:,} rows"
        if self.safety_driver_rows:
            words["safety driver"] = f"{self.safety_driver_rows:,} rows"
        return words


def summarise(recording: Recording) -> Summary:
    steering = recording.steering
    steps_s = recording.step_s
    named = sum(bool(name) for row in recording.rows for name in row.images)
    present = [image for images in recording.images for image in images if image]
    damaged = {image: fault for image in present if (fault := fault_of(image))}
    faults = list(damaged.values())
    spans = find_bad_driving(recording)
    damage = [f"{len(faults):,} image(s) cannot be used, such as {fault}" for fault in faults[:1]]
    seconds = float(steps_s.sum())
    return Summary(
        rows=len(recording),
        skipped_rows=recording.skipped_rows,
        standing_rows=int((~recording.moving).sum()),
        stretches=len(recording.stretches),
        seconds=seconds,
        km=float(recording.speed_mph @ steps_s) * METRES_PER_SECOND_PER_MPH / 1000,
        frames_per_second=int(np.count_nonzero(steps_s)) / seconds if seconds else 0.0,
        steering_mean=float(steering.mean()),
        steering_std=float(steering.std()),
        left_share=float((steering <= -STRAIGHT_BELOW).mean()),
        straight_share=float((abs(steering) < STRAIGHT_BELOW).mean()),
        right_share=float((steering >= STRAIGHT_BELOW).mean()),
        speed_mean=float(recording.speed_mph.mean()),
        side_camera_rows=_side_camera_rows(recording),
        missing_images=named - len(present),
        missing_center_images=sum(images[0] is None for images in recording.images),
        damaged_images=len(faults),
        damaged_center_images=sum(images[0] in damaged for images in recording.images),
        unlisted_images=recording.unlisted_images,
        warnings=recording.warnings + damage,
        advice=advise(recording),
        suspect_rows=sum(len(span.rows) for span in spans),
        suspect_spans=spans,
        person_rows=len(recording.by_person),
        tables=recording.tables,
        safety_driver_rows=len(recording.by_safety_driver),
    )


def advise(recording: Recording, guesses_direction: bool = True) -> list[str]:
    """Say what to record more of.

    `guesses_direction` is for when it is not known which way round the track it goes.
    """
    steering = recording.steering[recording.moving]
    if not len(steering):
        return ["The car never moves. Start recording once it is under way."]
    driving_s = recording.step_s[recording.moving].sum()
    left = -steering[steering < 0].sum()
    right = steering[steering > 0].sum()
    rarer_side = "right" if left > right else "left"
    rules = {
        f"Only {driving_s:.0f} s of driving. Record at least three minutes.": (
            driving_s < _ENOUGH_DRIVING_S
        ),
        f"Few {rarer_side} turns. Record a lap in the other direction.": (
            guesses_direction and max(left, right) > 2 * min(left, right)
        ),
        "Hardly any sharp turns. Record the tightest bends a few more times.": (
            (abs(steering) > _SHARP_ABOVE).mean() < 0.02
        ),
        "Steering comes in taps, as from a keyboard. A mouse or joystick gives better labels.": (
            (steering == 0).mean() > 0.7
        ),
        "The car stands still for over a tenth of the rows. Training leaves those out.": (
            recording.moving.mean() < 0.9
        ),
        "No side images. If you have them, keep them in IMG: they teach recovery.": (
            _side_camera_rows(recording) == 0
        ),
    }
    return [advice for advice, applies in rules.items() if applies]


def _side_camera_rows(recording: Recording) -> int:
    return sum(bool(images[LEFT] and images[RIGHT]) for images in recording.images)
