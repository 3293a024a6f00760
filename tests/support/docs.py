"""The examples on a doc page."""

import re
import shlex

from tests.support.processes import ROOT


def examples_in(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return "\n".join(re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL))


def python_in(page):
    return examples_in(page, "python")


# Each command's words, and its exit status.
OPERATORS_STEPS = [
    (shlex.split(line, comments=True), int(line.endswith("# exits with 1")))
    for line in filter(None, examples_in("operating.md", "sh").splitlines())
]


def check_operators_outcome(printed, folder):
    assert re.search(r"bad +\w+ +\w+ +rolled back +it", printed)
    assert re.search("bad steered (the wrong way|too much)", printed)
    assert re.search(r"bad.onnx gets through 0 of [1-9]", printed)
    assert re.search(r"good.onnx gets through ([1-9]) of \1", printed)
    assert re.search(r"good +\w+ +rollout +promoted +it drove", printed)
    assert re.search(r"good on cpu can drive \d+ cars", printed)
    assert (folder / "capacity.png").exists()
