import pytest
from hypothesis import given
from hypothesis import strategies as st

from clonedrive_core.plumbing.files import decode_text
from clonedrive_core.recording.logs.driving_log import Row, parse_log
from clonedrive_core.recording.reader import open_recording

NAMES = ("center_1.jpg", "left_1.jpg", "right_1.jpg")
IMAGES = ",".join(NAMES)
ROW = Row(NAMES, -0.25, 1.0, 0.0, 30.19)
HEADER = "center,left,right,steering,throttle,brake,speed"
CLEAN = f"{IMAGES},-0.25,1,0,30.19"

SHAPES = {
    "clean": CLEAN,
    "header": f"{HEADER}\n{CLEAN}",
    "title and units": f"My laps\n\n{HEADER}\n,,,-,-,-,mph\n{CLEAN}\n,,,,,,",
    "code fence": f"```csv\n{CLEAN}\n```",
    "reordered": f"Speed,Brake,Throttle,Steering,Right,Left,Center\n"
    f"30.19,0,1,-0.25,{','.join(NAMES[::-1])}",
    "index column": f",{HEADER}\n0,{CLEAN}",
    "extra column": f"{CLEAN},note",
    "quoted": ",".join(f'"{cell}"' for cell in CLEAN.split(",")),
    "quoted decimal commas": f'{IMAGES},"-0,25",1,0,"30,19"',
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";").replace("0.", "0,"),
    "tabs": CLEAN.replace(",", "\t"),
    "exponents": f"{IMAGES},-2.5E-01,1E+00,0,3.019e1",
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "windows": ", ".join(rf"C:\a, b\IMG\{name}" for name in NAMES) + ", -0.25, 1, 0, 30.19",
    "spaced commas": ", ".join(NAMES) + ", -0,25, 1, 0, 30,19",
    "tight commas": f"{IMAGES},-0,25,1,0,30,19",
    "tight commas under a header": f"{HEADER}\n{IMAGES},-2,5E-01,1,0,30,19",
}


@pytest.mark.parametrize("text", SHAPES.values(), ids=SHAPES)
@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r")]
)
def test_every_shape_reads_as_the_clean_one(text, encoding, end):
    log = parse_log(decode_text(text.replace("\n", end).encode(encoding)))
    assert (log.rows, log.skipped) == ([ROW], [])


@pytest.mark.parametrize(
    ("numbers", "reason"),
    [
        ("NaN,1,0,30.1", "steering 'NaN' is not a number"),
        (",1,0,30.1", "steering is missing"),
        ("0.1,1,0", "speed is missing"),
        ("12.5,1,0,30.1", "steering 12.5 is outside -1 to 1"),
    ],
)
def test_a_bad_row_is_skipped_with_its_line_and_reason(numbers, reason):
    log = parse_log(f"{CLEAN}\n{IMAGES},{numbers}\n{CLEAN}")
    assert log.rows == [ROW, ROW]
    assert log.skipped == [(2, f"its {reason}")]


def test_neighbours_decide_an_ambiguous_row_and_without_them_it_is_skipped():
    ambiguous = f"{IMAGES},0,1,0,0,5"  # Steering 0.1 at 5 mph, or full throttle at 0.5 mph.
    assert parse_log(ambiguous).skipped == [
        (1, "its decimal commas can be read in more than one way")
    ]
    assert parse_log(f"{IMAGES},0,1,0,0\n{ambiguous}").rows[1][1:] == (0, 1, 0, 0.5)
    assert parse_log(f"{IMAGES},0,0,0,5\n{ambiguous}").rows[1][1:] == (0.1, 0, 0, 5)


def decimals(low, high):
    return st.integers(low * 1000, high * 1000).map(lambda thousandths: thousandths / 1000)


@given(
    st.tuples(decimals(-1, 1), decimals(0, 1), decimals(0, 1), decimals(0, 30)),
    st.sampled_from([(",", "."), (", ", "."), (", ", ","), (";", ","), ("\t", ","), (",", ",")]),
)
def test_a_row_is_read_right_or_skipped_but_never_misread(values, style):
    separator, mark = style
    log = parse_log(separator.join([*NAMES, *(f"{v:g}".replace(".", mark) for v in values)]))
    assert log.rows == [Row(NAMES, *values)] or (style == (",", ",") and len(log.skipped) == 1)


@given(
    st.lists(st.sampled_from([*NAMES, HEADER, *',;\t\n"-.01E', "30", "\0"]) | st.text(max_size=4))
)
def test_any_text_gives_only_rows_in_range(pieces):
    for row in parse_log(decode_text("".join([CLEAN, *pieces]).encode())).rows:
        assert abs(row.steering) <= 1
        assert 0 <= row.speed_mph <= 200
        assert not any("/" in name for name in row.images)


def test_logs_as_people_saved_them(shared):
    logs = {path.stem: open_recording(path) for path in (shared / "logs").iterdir()}
    clean, cut_short, no_sides = (logs.pop(name) for name in ("clean", "cut-short", "no-sides"))
    assert len(clean) == 40
    for log in logs.values():
        assert (log.rows, log.warnings) == (clean.rows, list(log.about_images))
    assert cut_short.rows == clean.rows[:39]
    assert "line 40" in cut_short.warnings[-1]
    assert no_sides.rows == [row._replace(images=(row.images[0], "", "")) for row in clean.rows]


@pytest.mark.parametrize("name", ["jungle", "lake-throttle"])
def test_a_real_drive_survives_unspaced_decimal_commas(real, name):
    rows = real(name).rows
    lines = (
        ",".join([*row.images, *(f"{v:.7G}".replace(".", ",") for v in row[1:])]) for row in rows
    )
    read = parse_log("\n".join(lines)).rows
    assert set(read) <= set(rows)
    assert len(read) > 0.995 * len(rows)
