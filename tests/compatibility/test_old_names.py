"""Released Python names. Each check has a process of its own, since an old path patches classes."""

import sys
from pathlib import Path

from tests.support.processes import ROOT, finish


def python(code):
    done = finish([sys.executable, "-c", f"import sys; sys.path.append({str(ROOT)!r})\n{code}"])
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_every_released_module_class_function_and_argument_is_where_it_was():
    lost = python(f"""
from pathlib import Path
from tests.compatibility.python_names import is_still_here
for listed in Path({str(ROOT)!r}).glob("tests/compatibility/*/python.txt"):
    print("read", *(name for name in listed.read_text().split() if not is_still_here(name)))
""")
    assert lost == ["read"] * 3


def test_a_program_for_the_last_release_runs_with_its_keywords_and_attributes():
    printed = python("""
from dataclasses import replace
import proving_ground.track.lap
from proving_ground.track import stint, trial
from proving_ground.laps.lap import LapResult
lap = proving_ground.track.lap.drive_once(
    "straight", lambda frame: 0.0, trial=trial.Trial("winding"), most_departures=0
)
print(isinstance(lap, LapResult), isinstance(lap.glimpses[0], stint.Glimpse), lap.trial.track)
print(replace(lap, doubts=[1]).doubts, abs(lap.glimpses[0].teachers_steering) < 1)
""")
    assert printed == ["True", "True", "winding", "[1]", "True"]


def test_a_users_own_package_keeps_a_module_that_has_one_of_our_old_names():
    Path("trainer").mkdir()
    Path("trainer/__init__.py").touch()
    Path("trainer/network.py").write_text("OWNER = 'mine'")
    printed = python("""
import clonedrive.api.own_loop, trainer.network
print(trainer.network.OWNER, clonedrive.api.own_loop.samples is clonedrive.samples)
""")
    assert printed == ["mine", "True"]
