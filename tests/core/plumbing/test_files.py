import errno
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from clonedrive_core.plumbing.files import decode_text, safe_output_path, write_atomically
from tests.support.models import write_model
from tests.support.processes import refusal


def test_a_full_disk_is_named_and_costs_no_file(monkeypatch, tmp_path):
    def fill_up(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    write_atomically(Path("out.onnx"), "the old model")
    write_model(Path("in.onnx"))
    monkeypatch.setattr("os.fsync", fill_up)
    assert f"{tmp_path} is full" in refusal("import", "in.onnx", "--out=out.onnx", "--force")
    assert Path("out.onnx").read_text() == "the old model"
    assert sorted(path.name for path in Path().iterdir()) == ["in.onnx", "out.onnx"]


@pytest.mark.parametrize(("taken", "free"), [(0, "m.laps.html"), (2, "m.laps.3.html")])
def test_the_first_free_name_keeps_its_suffix(taken, free):
    for _ in range(taken):
        safe_output_path(Path("m.laps.html")).touch()
    assert safe_output_path(Path("m.laps.html")) == Path(free)


@given(
    st.text("aZ09 ,.\n\\-\u2212\u2014\u201c\xe9\u56fe"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_text_reads_alike_however_it_was_saved(text, encoding):
    saved = f"IMG{text}".encode(encoding, errors="replace")
    assert decode_text(saved) == saved.decode(encoding)
