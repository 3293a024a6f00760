"""The same inputs give what each release gave; behaviour.py stored that."""

import json
from pathlib import Path

import pytest

from tests.compatibility.behaviour import behaviour


def both(*recipes):
    return [f"{kind} {recipe}" for recipe in recipes for kind in ("network", "samples")]


BRAKING = [f"throttle {tuning} hill and braking" for tuning in ("auto", "published", "stock")]
WHOLE_PIXELS = {"corrected: an import rounds to whole pixels": ["import keras2.h5"]}
ONE_LAW = {
    "better default: one speed law, with quicker gains": ["throttle auto step", BRAKING[0]],
    "corrected: an unmeasured lag no longer makes a strong brake judder": BRAKING[1:],
}
# The only differences allowed: by release, each reason with what it changes.
ALLOWED = {
    "bc2433f": {
        "corrected: a frame counts once, in the order driven": ["rows twice", "rows shuffled"],
        "better default: the built-in recipes": [*both("default", "bundled"), "samples resnet18"],
        "better default: gains for hills": ["throttle auto step", "throttle auto hill and braking"],
        "better default: a firmer brake, for hills": BRAKING[1:],
        **WHOLE_PIXELS,
    },
    "f5ee61c": {
        "corrected: a backup is not read": ["rows backup"],
        "corrected: version 1 means what it first did": [
            *both("1-default.toml", "1-bundled.toml"),
            "samples 1-resnet18.toml",
        ],
        "better default: the built-in recipes": both("default", "bundled"),
        **ONE_LAW,
        **WHOLE_PIXELS,
    },
    "b1db520": ONE_LAW | WHOLE_PIXELS,
    "64d58b7": ONE_LAW | WHOLE_PIXELS,
    "94efefc": ONE_LAW | WHOLE_PIXELS,
}


@pytest.mark.long
def test_every_difference_is_listed_and_every_listed_one_is_real():
    now = behaviour()
    for release, allowed in ALLOWED.items():
        then = json.loads((Path(__file__).parent / release / "behaviour.json").read_text())
        differing = {k for k in then if now.get(k) != pytest.approx(then[k], rel=1e-4, abs=2e-3)}
        assert differing == {key for keys in allowed.values() for key in keys}, release
