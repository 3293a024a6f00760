"""Scripts are read, and never run. Here the tests run each one's own code, for the right answer."""

import textwrap
from pathlib import Path

import cv2
import numpy as np
import pytest
from PIL import Image

import clonedrive
from clonedrive import UserError
from tests.support.scripts import DRIVE, write_project, write_script
from tests.trainer.keras_files.make import probe_frames

PREPARATIONS = {
    "nvidia": """
        x = np.asarray(image)[60:135, :, :]
        x = cv2.cvtColor(x, cv2.COLOR_RGB2YUV)
        x = cv2.GaussianBlur(x, (3, 3), 0)
        return cv2.resize(x, (32, 16)) / 255
    """,
    "constants": """
        top, size = 10 * 5, (32, 16)
        x = np.array(image)[top:-20]
        x = cv2.resize(x, size, interpolation=cv2.INTER_AREA).astype(np.float32)
        x /= 127.5
        return x - 1
    """,
    "a result that is thrown away": """
        x = np.asarray(image)[60:-25]
        cv2.cvtColor(x, cv2.COLOR_RGB2YUV)
        return cv2.resize(x, (32, 16)) / 255.0
    """,
    "an argument in the wrong place": """
        x = np.asarray(image)[60:-25]
        return cv2.resize(x, (32, 16), cv2.INTER_AREA) / 255.0
    """,
    "swapped channels": """
        x = np.asarray(image)[40:, :, ::-1]
        return cv2.resize(x, (32, 16)) / 255.0 - 0.5
    """,
    "a slice with a step": "return np.asarray(image)[60:140:5, ::10] / 255",
    "split and merged": """
        r, g, b = image.resize((32, 16), Image.BILINEAR).split()
        return np.asarray(Image.merge("RGB", (b, g, r))) / 255
    """,
    "merged by opencv": """
        r, g, b = cv2.split(cv2.resize(np.asarray(image), (32, 16)))
        return cv2.merge([b, g, r]) / 255
    """,
    "a thumbnail": """
        image.thumbnail((32, 32))
        return np.asarray(image) / 255
    """,
    "floats first": "return cv2.resize(np.asarray(image)[60:] / 255, (32, 16))",
    "pillow": """
        image = image.crop((0, 60, 320, 140)).resize((32, 16), Image.BILINEAR)
        return np.asarray(image) / 255.0
    """,
}


def steering_by_running(preparation, weights):
    scope = {"np": np, "cv2": cv2, "Image": Image}
    exec(f"def prepare(image):{textwrap.indent(textwrap.dedent(preparation), '    ')}", scope)
    return [scope["prepare"](Image.fromarray(frame)).ravel() @ weights for frame in probe_frames()]


def steering_of(path):
    return [clonedrive.load_model(path).steer(frame) for frame in probe_frames()]


@pytest.mark.parametrize("name", PREPARATIONS)
def test_the_import_steers_as_the_scripts_own_code_does(name):
    model, weights = write_project(Path("project"), PREPARATIONS[name])
    facts = clonedrive.import_model(model, "m.onnx")
    assert facts["preprocessing_from"] == "script"
    assert any("drive.py:" in line for line in facts["understood"])
    wanted = steering_by_running(PREPARATIONS[name], weights)
    assert steering_of("m.onnx") == pytest.approx(wanted, abs=0.004)
    assert not Path("ran").exists()


def test_a_sibling_module_the_speed_and_the_output_scale_are_read():
    model, weights = write_project(Path("project"), "return utils.prepare(image)", gain=2, mph=12)
    body = textwrap.indent(textwrap.dedent(PREPARATIONS["nvidia"]), "    ")
    Path("project/utils.py").write_text(
        f"import cv2\nimport numpy as np\ndef prepare(image):{body}"
    )
    facts = clonedrive.import_model(model, "m.onnx")
    assert facts["script_speed_mph"] == 12
    assert any("utils.py:" in line for line in facts["understood"])
    wanted = 2 * np.array(steering_by_running(PREPARATIONS["nvidia"], weights))
    assert steering_of("m.onnx") == pytest.approx(wanted, abs=0.006)


def test_flags_win_over_a_script_which_then_earns_a_warning():
    model, _ = write_project(Path("project"), PREPARATIONS["nvidia"])
    facts = clonedrive.import_model(model, "flags.onnx", scale="unit")
    assert any("disagrees" in warning for warning in facts["warnings"])
    clonedrive.import_model(model, "alone.onnx", scale="unit", no_script=True)
    assert steering_of("flags.onnx") == steering_of("alone.onnx")


def test_a_step_that_cannot_be_expressed_is_named_with_its_line():
    model, _ = write_project(Path("project"), "return cv2.medianBlur(np.asarray(image), 5)")
    line = Path("project/drive.py").read_text().partition("medianBlur")[0].count("\n") + 1
    with pytest.raises(UserError, match=rf"drive.py:{line}.*medianBlur"):
        clonedrive.import_model(model, "m.onnx")


def test_two_scripts_that_disagree_are_named_and_one_can_be_chosen():
    model, _ = write_project(Path("project"), PREPARATIONS["nvidia"])
    write_script(Path("project/test.py"), PREPARATIONS["constants"])
    with pytest.raises(UserError, match=r"drive.py .* and test.py .* disagree"):
        clonedrive.import_model(model, "m.onnx")
    assert clonedrive.import_model(model, "m.onnx", script="project/test.py")["crop"] == (50, 20)


def test_another_students_script_is_not_used():
    write_project(Path("class/one"), PREPARATIONS["nvidia"])
    model, _ = write_project(Path("class/two"), PREPARATIONS["nvidia"])
    Path("class/two/drive.py").unlink()
    with pytest.raises(UserError, match="say how with --crop"):
        clonedrive.import_model(model, "m.onnx")


@pytest.mark.parametrize(
    ("ending", "words"),
    [
        ("print 'connected'", "Python 2"),
        ("def broken(:", "does not parse"),
        ("x = 1\n" * 500_000, "larger than"),
        ("x = " + "[" * 5000 + "]" * 5000, "nests|does not parse"),
    ],
    ids=["python 2", "broken", "huge", "deep"],
)
def test_an_unreadable_script_gets_a_clear_message(ending, words):
    model, _ = write_project(Path("project"), PREPARATIONS["nvidia"])
    Path("project/drive.py").write_text(DRIVE.partition("def prepare")[0] + ending)
    with pytest.raises(UserError, match=words):
        clonedrive.import_model(model, "m.onnx", script="project/drive.py")
