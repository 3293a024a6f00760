import base64
import json
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clonedrive_core.plumbing.errors import UserError
from clonedrive_trainer.importing.keras.lambdas.marshalled import UnreadableError
from clonedrive_trainer.importing.keras.lambdas.reader import read_lambda
from clonedrive_trainer.importing.steps import Affine, parse_formula
from tests.trainer.keras_files.make import HERE
from tests.trainer.keras_files.make_lambdas import FUNCTIONS

BY_PYTHON = json.loads((HERE / "lambdas.json").read_text())
CODES = [base64.b64decode(code) for functions in BY_PYTHON.values() for code, _, _ in functions]


def reading_of(function):
    try:
        return "; ".join(map(str, read_lambda({"function": function})))
    except UnreadableError as error:
        return f"!{error}"


@pytest.mark.parametrize("python", BY_PYTHON)
def test_every_pythons_bytecode_is_read_or_refused_with_the_reason(python):
    for (code, *values), wanted in zip(BY_PYTHON[python], FUNCTIONS.values(), strict=True):
        raw = base64.b64decode(code).decode("latin-1")  # As Keras stored it up to 2.0.2.
        for reading in (reading_of([code, *values]), reading_of([raw, *values])):
            is_refused_so = wanted[0] == reading[0] == "!" and wanted[1:] in reading
            assert is_refused_so or reading == wanted


@settings(max_examples=1500)
@given(
    st.sampled_from(CODES),
    st.lists(st.tuples(st.integers(0, 120), st.integers(0, 255)), min_size=1, max_size=4),
)
def test_damaged_bytecode_gives_a_few_steps_or_a_refusal(code, changes):
    damaged = bytearray(code)
    for at, value in changes:
        damaged[at % len(damaged)] = value
    with suppress(UnreadableError):
        assert len(read_lambda({"function": base64.b64encode(damaged).decode()})) <= 16


@given(st.sampled_from(CODES), st.integers(0, 24), st.binary(max_size=40))
def test_code_cut_short_and_followed_by_noise_is_refused(code, length, noise):
    assert reading_of((code[:length] + noise).decode("latin-1")).startswith("!")


def test_deep_and_huge_code_is_refused():
    header = b"c" + bytes(20)
    for body in (b")\x01" * 5000, b"(\xff\xff\xff\x7f", b"s\xff\xff\xff\x7f", bytes(10**6)):
        assert reading_of((header + body).decode("latin-1")).startswith("!")


def test_a_formula_is_arithmetic_and_nothing_else():
    assert parse_formula(" (y - 0.5) * 4", "--x", "") == Affine(4, -2)
    for text in ("x**9", "x*x", "1/x", "x/0", "x*0", "7", "print(x)", "(" * 100, "x*'a'", "\0"):
        with pytest.raises(UserError, match="not understood"):
            parse_formula(text, "--scale", "a formula")
