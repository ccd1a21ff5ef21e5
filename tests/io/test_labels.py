import os
import unicodedata
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vaessl import InputError
from vaessl.core.array import Array
from vaessl.io.audio import mono_sets
from vaessl.io.labels.reading import read_labels
from vaessl.io.text.numbers import parse_azimuth

CLEAN = "file,azimuth_deg,start_s,end_s\nsub/café 1.wav,-12.5,0.5,2\nb.wav,45,,\n"
EXPECTED = [("sub/café 1.wav", -12.5, 0.5, 2), ("b.wav", 45, 0, None)]
SEMICOLONS = CLEAN.replace(",", ";").replace(".5", ",5")


@pytest.fixture(autouse=True)
def _files(_own_folder):
    Path("sub").mkdir()
    for name, *_ in EXPECTED:
        Path(name).touch()


def read(content):
    Path("labels.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_labels(Path("labels.csv"), Array.pair(0.08))


def rows(table):
    assert not table.faults
    return [(row.file.as_posix(), row.azimuth_deg, row.start_s, row.end_s) for row in table.labels]


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "a code page in the title": b"Caf\xe9, 20 \xb0C\n" + CLEAN.encode(),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal commas": SEMICOLONS,
    "separator hint": "sep=;\n" + SEMICOLONS,
    "quoted decimal comma": CLEAN.replace("-12.5", '"-12,5"'),
    "header case": CLEAN.replace("file,azimuth_deg", "FILE, Azimuth (deg)"),
    "title and blanks": "Session 3, room B\n\n" + CLEAN.replace("\n", "\n,,,\n\n"),
    "degree and minus": CLEAN.replace("-12.5", "−12.5°").replace("45", "+45 °"),
    "backslashes": CLEAN.replace("/", "\\"),
    "full circle": CLEAN.replace("-12.5", "347.5"),
    "decomposed accent": unicodedata.normalize("NFD", CLEAN),
    "other columns": "\n".join(f"note,{line}" for line in CLEAN.splitlines()),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_reads_like_the_clean_one(form):
    assert rows(read(SAVED[form])) == EXPECTED


@pytest.mark.parametrize(
    ("start", "end", "seconds"),
    [
        ("0,500", "1,250", 1.25),
        ("0", "1.250", 1.25),
        ("0", "1.250,5", 1250.5),
        ("0", "1 250,5", 1250.5),
    ],
)
def test_a_files_other_numbers_settle_its_decimal_mark(start, end, seconds):
    assert rows(read(f"file;azimuth_deg;start_s;end_s\nb.wav;5;{start};{end}"))[0][3] == seconds


def test_a_point_among_decimal_commas_is_not_guessed():
    (fault,) = read("file;azimuth_deg;start_s;end_s\nb.wav;5;0,5;1.250").faults
    assert "may be 1.250 or 1250" in fault


def test_a_workbook_reads_like_the_clean_file():
    book = openpyxl.Workbook()
    for row in [["Title"], [], ["File", "Azimuth_deg", "start_s", "end_s"], *EXPECTED]:
        book.active.append(row)
    book.save("labels.xlsx")
    assert rows(read_labels(Path("labels.xlsx"))) == EXPECTED


@pytest.mark.parametrize(
    "content", [CLEAN.encode("cp1252"), "file,azimuth\nящик.wav,5".encode("cp1251"), b"1\t2\t3\xb0"]
)
def test_a_value_in_a_code_page_is_never_guessed(content):
    Path("labels.wav").touch()
    with pytest.raises(InputError, match=r"labels.csv, row [12]: .* code page. Save .* UTF-8"):
        read(content)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("b.wav,135,,", "behind the array"),
        ("b.wav,400,,", "out of range"),
        ("b.wav,left,,", "not a number"),
        ("b.wav,nan,,", "not a number"),
        ("b.wav,,,", "not a number"),
        ("b.wav,12,5,1,2", "more cells than headings"),
        ("b.wav,5,3,2", "not after"),
        ('b.wav,5,"1,250",', "may be 1.250 or 1250"),
        ("c.wav,5,,", "no such file 'c.wav'"),
    ],
)
def test_a_bad_row_is_named_with_its_cause(row, cause):
    (fault,) = read(CLEAN + row).faults
    assert "labels.csv, row 4" in fault
    assert cause in fault


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("b.wav,45", "no header row"),
        ("file,azimuth_deg", "no rows"),
        ("file,azimuth_deg,start_ms\nb.wav,5,100", "looks like a time"),
        ("file,azimuth_deg\n" + "b.wav,5\n" * 100_001, "100,000 rows"),
        (b"RIFF\0\0\0\1WAVEfmt \x10and more", "not a text file"),
    ],
    ids=lambda value: value[:16],
)
def test_an_unusable_file_is_refused(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@given(st.integers(-9000, -1))
def test_an_angle_reads_alike_as_negative_or_past_270(hundredths):
    assert parse_azimuth(f"{360 + hundredths / 100:.2f}".replace(".", ",")) == hundredths / 100


def test_thousands_of_missing_files_cost_one_listing_and_get_a_short_message(monkeypatch):
    Path("l.csv").write_text("file,azimuth_deg\n" + "".join(f"{n}.wav,0\n" for n in range(2000)))
    monkeypatch.setattr(mono_sets, "_SETTLED_NS", -np.inf)  # As if written long ago.
    listings, listdir = [], os.listdir
    monkeypatch.setattr(os, "listdir", lambda folder: listings.append(folder) or listdir(folder))
    error = InputError(*read_labels(Path("l.csv")).faults)
    first, *shown, last = str(error).splitlines()
    assert (first, len(shown), last) == ("2000 faults in the input:", 10, "  - and 1990 more.")
    assert (len(error.faults), len(listings)) == (2000, 1)
