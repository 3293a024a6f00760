import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import clonedrive
from tests.support.docs import python_in
from tests.support.ports import free_port
from tests.support.processes import ROOT, at_home_in, finish
from tests.support.services import CLONEDRIVE, Process
from tests.trainer.keras_files.make import HERE


def python(code, **options):
    result = finish([sys.executable, "-c", code], **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.long
def test_the_docs_examples_run(held, lap_folder, tmp_path):
    shutil.copytree(lap_folder, "data")
    shutil.copy(HERE / "keras2.h5", "model.h5")
    at_home = at_home_in(tmp_path)
    ports = [f"--{name}={free_port()}" for name in ("port", "controller-port")]
    up = held.enter_context(Process([*CLONEDRIVE, "up", *ports], **at_home))
    up.wait_until(lambda: "ready" in up.log.splitlines())
    assert "is read: x/127.5-1" in python(python_in("python.md"), **at_home)
    assert "mine now steers" in up.log


def test_importing_loads_nothing_heavy_and_no_name_loads_torch():
    loaded = "print(*(name in sys.modules for name in ('numpy', 'grpc', 'torch')))\n"
    code = f"import clonedrive, sys\n{loaded}from clonedrive import *\n{loaded}"
    assert python(code).splitlines() == ["False False False", "True True False"]


def test_every_public_name_is_in_the_docs():
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert [name for name in clonedrive.__all__ if f"`{name}`" not in page] == []


def test_a_frame_may_be_pixels_bytes_or_a_path_but_not_preprocessed(lap, lap_folder):
    steer, path = clonedrive.load_model("bundled").steer, lap_folder / "IMG" / lap.rows[9].images[0]
    assert steer(lap.frame(9)) == steer(lap.jpeg(9)) == steer(path)
    with pytest.raises(clonedrive.UserError, match=r"float64 of shape \(66, 200, 3\)"):
        steer(np.zeros((66, 200, 3)))


@pytest.mark.long
def test_a_students_own_files_neither_break_ours_nor_are_hidden_by_them(lap_folder):
    for name in ("recording", "controller", "plumbing"):
        Path(f"{name}.py").write_text("raise SystemExit('the wrong file ran')")
    Path("trainer.py").write_text("run = 'mine'")
    assert "rows" in finish([sys.executable, "-m", "clonedrive", "inspect", lap_folder]).stdout
    for imports in ("trainer, clonedrive", "clonedrive, trainer"):
        work = f"clonedrive.import_model(r'{HERE}/keras2.h5', 'm.onnx', force=True)"
        script = f"import {imports}; {work}; print(trainer.run); clonedrive.load_model('absent')"
        result = finish([sys.executable, "-c", script])
        assert result.stdout == "mine\n"
        assert "UserError: absent" in result.stderr
