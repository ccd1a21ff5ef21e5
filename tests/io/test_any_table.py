"""However a table is saved or mangled, it gives the right values or an InputError."""

import csv
import io
from contextlib import suppress
from pathlib import Path

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from vaessl import InputError
from vaessl.io.arrays import in_medium, read_array
from vaessl.io.labels.reading import read_labels

STYLES = st.fixed_dictionaries(
    {
        "separator": st.sampled_from(",;\t|"),
        "mark": st.sampled_from(".,"),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "title": st.sampled_from([[], [["Café, day 2"], []]]),
        "case": st.sampled_from([str.lower, str.upper, str.title]),
    }
)
EDITS = st.lists(
    st.tuples(
        st.integers(0, 90),
        st.integers(0, 9),
        st.binary(max_size=3) | st.sampled_from([b",", b'"', b"\n", b"\t", b"-", b"1e99", b"/"]),
    ),
    max_size=4,
)
LABELS = st.lists(
    st.tuples(st.integers(-1799, 1800), st.integers(0, 10**6), st.integers(1, 10**4)),
    min_size=1,
    max_size=5,
)
POINTS = st.lists(st.tuples(*[st.integers(-50, 50)] * 2), min_size=2, max_size=16, unique=True)


def save(header, rows, style):
    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=style["separator"],
        lineterminator=style["newline"],
        quoting=style["quoting"],
    )
    cells = [
        [c if isinstance(c, str) else str(c).replace(".", style["mark"]) for c in row]
        for row in rows
    ]
    writer.writerows([*style["title"], map(style["case"], header), *cells])
    Path("table.csv").write_bytes(text.getvalue().encode(style["encoding"]))
    return Path("table.csv")


def mangled(content, edits):
    for at, count, new in edits:
        content = content[:at] + new + content[at + count :]
    Path("table.csv").write_bytes(content)
    return Path("table.csv")


@settings(max_examples=150)
@given(LABELS, STYLES)
def test_labels_come_back_as_written(labels, style):
    Path("é.wav").touch()
    rows = [
        ("é.wav", tenths / 10, start / 100, (start + length) / 100)
        for tenths, start, length in labels
    ]
    table = read_labels(save(["file", "azimuth_deg", "start_s", "end_s"], rows, style))
    assert not table.faults
    assert [
        (row.file.name, row.azimuth_deg, row.start_s, row.end_s) for row in table.labels
    ] == rows


@settings(max_examples=150)
@given(POINTS, STYLES)
def test_an_array_comes_back_as_written(points, style):
    rows = [(2 * number + 1, x / 100, y / 100) for number, (x, y) in enumerate(points)]
    array = read_array(save(["channel", "x_m", "y_m"], rows, style))
    assert [
        (n, x, y) for n, (x, y, _) in zip(array.channels, array.positions_m, strict=True)
    ] == rows


@settings(max_examples=400)
@given(
    EDITS,
    st.sampled_from(
        [
            b"file,azimuth,onset,duration\na.wav,30,1.5,2\na.wav,-5,4,1\n",
            b"1.5\t2.0\t30\n3.0\t4.0\t-5\n",
        ]
    ),
)
def test_a_mangled_label_file_gives_sound_labels_or_an_input_error(edits, content):
    Path("a.wav").touch()
    with suppress(InputError):
        table = read_labels(mangled(content, edits))
        assert table.labels or table.faults
        for label in table.labels:
            assert label.file.is_file()
            assert -180 < label.azimuth_deg <= 180
            assert 0 <= label.start_s < (label.end_s or np.inf)


@settings(max_examples=400)
@given(EDITS)
def test_a_mangled_array_file_gives_a_sound_array_or_an_input_error(edits):
    with suppress(InputError):
        file = mangled(b"channel,x_m,y_m,z_m\n1,0.03,0,0\n2,0,0.03,0\n3,-0.03,0,0.01\n", edits)
        array = in_medium(read_array(file), None, "test")  # As every command checks its size.
        assert len(set(array.channels)) == len(set(array.positions_m)) == array.microphones >= 2
        assert 0.005 <= array.aperture_m <= 2
