import os
from contextlib import ExitStack, suppress

import psutil
import pytest
from hypothesis import settings

from clonedrive_core.proving_ground.simulation.circuit import Circuit
from clonedrive_core.proving_ground.simulation.expert import record_laps
from clonedrive_core.recording.reader import open_recording
from tests.support.processes import ADDRESS_VARIABLES, ROOT

settings.register_profile("quick", derandomize=True, database=None, deadline=None, max_examples=150)
settings.load_profile("quick")

for _name in [name for name in os.environ if name.startswith("CLONEDRIVE_")]:
    del os.environ[_name]
# Left to find a stack, a command would push to another test's, or to the developer's own.
os.environ |= dict.fromkeys(ADDRESS_VARIABLES, "127.0.0.1:1")
os.environ["CLONEDRIVE_INVOCATION"] = "clonedrive"


@pytest.fixture(scope="session", autouse=True)
def _no_process_outlives_the_tests():
    yield
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            process.kill()


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    if not folder.is_dir():  # Where it exists, a file that is missing from it fails its test.
        pytest.skip("there is no ../shared, with the public recordings")
    return folder


@pytest.fixture(scope="session")
def real(shared):
    return lambda name: open_recording(shared / "recordings" / name)


@pytest.fixture(scope="session")
def lap_folder(tmp_path_factory):
    """One expert lap of a winding layout. Tests must not change it."""
    folder = tmp_path_factory.mktemp("recorded") / "lap"
    record_laps(Circuit("winding", seed=3), folder, laps=1, speed_mph=25)
    return folder


@pytest.fixture(scope="session")
def lap(lap_folder):
    return open_recording(lap_folder)


@pytest.fixture
def held():
    with ExitStack() as stack:
        yield stack


@pytest.fixture(scope="module")
def held_for_module():
    with ExitStack() as stack:
        yield stack


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
