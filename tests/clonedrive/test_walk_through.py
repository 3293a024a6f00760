"""The walk-through and its notebook, as a student would follow them."""

import re
import shutil

import nbformat
import pytest
from nbclient import NotebookClient

from tests.support.processes import ROOT, run
from tests.support.services import Up

pytestmark = pytest.mark.long

PAGE = (ROOT / "docs" / "walk-through.md").read_text(encoding="utf-8")
RECORD, *STEPS, DRIVE = (
    line.split() for line in re.findall(r"^```sh\nclonedrive (.*)", PAGE, re.M)
)


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    run(*RECORD, cwd=(folder := tmp_path_factory.mktemp("walk")))
    return folder


def test_the_page(recorded):
    shutil.copytree(recorded / "data", "data")
    _, trained, evaluated, learned = (run(*step).stdout for step in STEPS)
    assert trained.startswith("Laps the jungle at 20 mph")
    assert "the jungle backwards with shadows at 30 mph" in evaluated.splitlines()[0]
    assert "New: Laps the jungle at 20 mph" in learned
    assert "To let it steer" in learned  # So no stack was found, and given the model.
    with Up(*DRIVE[1:]) as up:
        assert "better" in up.ready().log


def test_the_notebook(recorded):
    shutil.make_archive("data", "zip", recorded)
    notebook = nbformat.read(ROOT / "docs" / "walk-through.ipynb", as_version=4)
    NotebookClient(notebook, timeout=400).execute()
    verdict, *_, shown = next(c for c in notebook.cells if "clonedrive.lap(" in c.source).outputs[
        -2:
    ]
    assert "the jungle at 30 mph" in verdict.text
    assert "image/png" in shown.data
