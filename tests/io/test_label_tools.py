"""Time columns under other names, and the tables of Audacity and Raven as they save them."""

from pathlib import Path

import pytest

from vaessl import InputError
from vaessl.io.labels.reading import read_labels

EXPECTED = [("take.wav", -30, 1.5, 4), ("take.wav", 45, 6.25, 7)]
AUDACITY = "1.500000\t4.000000\t-30\n\\\t200.000000\t3400.000000\n6.250000\t7.000000\t45°\n"
RAVEN = (
    "Selection\tView\tChannel\tBegin Time (s)\tEnd Time (s)\tLow Freq (Hz)\t"
    "Delta Time (s)\tAnnotation\r\n"
    "1\tWaveform 1\t1\t1.500000000\t4.000000000\t0.0\t2.5\t-30\r\n"
    "1\tSpectrogram 1\t2\t1.500000000\t4.000000000\t0.0\t2.5\t-30\r\n"
    "2\tWaveform 1\t1\t6.250000000\t7.000000000\t0.0\t0.75\t45\r\n"
)


@pytest.fixture(autouse=True)
def _recordings(_own_folder):
    for name in ("take.wav", "other.wav"):
        Path(name).touch()


def read(name, text=None):
    if text is not None:
        Path(name).write_bytes(text.encode())
    table = read_labels(Path(name))
    if table.faults:
        raise InputError(*table.faults)
    return [
        (row.file.name, row.azimuth_deg, row.start_s, row.end_s)
        for row in table.labels_of_one_source(None)
    ]


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("onset,offset", "1.5,4"),
        ("Begin (s),Stop (s)", "1.5,4"),
        ("start_time,EndTime", "1.5,4"),
        ("onset,duration", "1.5,2.5"),
        ("start,length", "1.5,2.5"),
        ("offset,duration", "1.5,2.5"),
        ("end,duration", "4,2.5"),
        ("start,end,duration,cable length (m),time", "1.5,4,2.5,3,14:05"),
    ],
)
def test_times_under_other_names_are_honoured(headings, cells):
    assert read("l.csv", f"file,azimuth,{headings}\ntake.wav,-30,{cells}") == EXPECTED[:1]


@pytest.mark.parametrize(
    "headings",
    [
        "offset,note",
        "onset_ms,note",
        "segStart,segEnd",
        "from,to",
        "t0,t1",
        "time,note",
        "tstart,tend",
    ],
)
def test_times_that_could_mean_several_things_are_refused(headings):
    with pytest.raises(InputError, match="start_s"):
        read("l.csv", f"file,azimuth,{headings}\ntake.wav,-30,1.5,4")


def test_a_duration_that_contradicts_the_end_is_refused():
    with pytest.raises(InputError, match="not from start to end"):
        read("l.csv", "file,azimuth,start,end,duration\ntake.wav,5,1,4,9")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("take.txt", AUDACITY),
        ("take.txt", AUDACITY.replace(".", ",")),
        ("take.Table.1.selections.txt", RAVEN),
        ("take.Table.1.selections.txt", RAVEN.replace(".", ",").replace("Annotation", "Azimuth")),
    ],
    ids=["audacity", "audacity in German", "raven", "raven in German"],
)
def test_a_tools_table_labels_the_recording_of_its_name(name, text):
    assert read(name, text) == EXPECTED


def test_a_track_of_another_name_needs_to_be_alone_with_its_recording():
    with pytest.raises(InputError, match="same name"):
        read("Labels 1.txt", AUDACITY)
    Path("other.wav").unlink()
    assert read("Labels 1.txt") == EXPECTED


def test_a_folder_of_tracks_is_one_set_of_labels():
    Path("other.txt").write_text("0.000000\t1.000000\t10\n")
    Path("take.txt").write_bytes(AUDACITY.encode())
    assert read(".") == [("other.wav", 10, 0, 1), *EXPECTED]


def test_raven_times_that_run_through_several_files_start_at_their_file_offset():
    text = (
        "Selection\tBegin Time (s)\tEnd Time (s)\tBegin Path\tFile Offset (s)\tAnnotation\n"
        "1\t1.5\t4\tD:\\field\\take.wav\t1.5\t-30\n2\t62\t63\tD:\\field\\other.wav\t2\t10\n"
    )
    assert read("all.txt", text) == [EXPECTED[0], ("other.wav", 10, 2, 3)]
    with pytest.raises(InputError, match="File Offset"):
        read("all.txt", text.replace("File Offset (s)", "Peak"))


@pytest.mark.parametrize(
    ("row", "cause"),
    [("2.000000\t2.000000\t30", "not after"), ("1.000000\t2.000000\tleft", "not a number")],
)
def test_a_point_label_or_a_word_is_refused_with_its_row(row, cause):
    with pytest.raises(InputError, match=f"row 4: .*{cause}"):
        read("take.txt", AUDACITY + row)


def test_a_label_that_was_dragged_just_before_the_start_begins_there():
    assert read("take.txt", "-0.011610\t4.000000\t-30\n") == [("take.wav", -30, 0, 4)]
    with pytest.raises(InputError, match=r"row 1: start_s '-3\.0+' is negative"):
        read("take.txt", "-3.000000\t4.000000\t-30\n")


def dcase(*events, more=""):
    """Each event is its frames, its class and its azimuth in each frame."""
    rows = sorted((frame, kind, at(frame)) for frames, kind, at in events for frame in frames)
    return "".join(f"{frame},{kind},0,{azimuth},-10{more}\r\n" for frame, kind, azimuth in rows)


@pytest.mark.parametrize("distance", ["", ",215"])
def test_training_takes_dcase_frames_as_stretches_and_a_walker_at_every_five_degrees(distance):
    still, across = (
        (range(15, 40), 1, lambda _: -30),
        (range(50, 54), 4, lambda f: 179 - 358 * (f > 52)),
    )
    walker = range(60, 72), 0, lambda frame: frame - 20
    assert read("take.csv", dcase(still, across, walker, more=distance)) == [
        EXPECTED[0],
        ("take.wav", 179, 5, 5.4),
        ("take.wav", 40, 6, 6.432),
        ("take.wav", 45, 6.168, 6.932),
        ("take.wav", 50, 6.668, 7.2),
    ]


def test_dcase_tracks_keep_every_row_and_training_takes_those_of_one_source():
    events = (range(20), 1, lambda _: -30), (range(15, 30), 2, lambda _: 90), ([50], 3, lambda _: 0)
    assert read("take.csv", dcase(*events)) == [("take.wav", -30, 0, 1.5), ("take.wav", 90, 2, 3)]
    (tracks,) = (named.checked(None) for named in read_labels(Path("take.csv")).tracks.values())
    assert (len(tracks.time_s), len(set(tracks.source)), tracks.time_s[-1]) == (36, 3, 5.05)


def test_a_dcase_file_with_a_header_or_nan_is_read_and_a_faulty_one_is_named():
    rows = dcase((range(5), 0, lambda _: 10))
    tables = {
        "plain": rows,
        "headed": "frame,class,source,azimuth,elevation\n" + rows,
        "nan": dcase((range(5), 0, lambda _: 10), more=",nan"),
        "of_2025": "frame,class,source,azimuth,distance,onscreen\n" + rows.replace("-10", "215,1"),
        "silent": "",
    }
    for part in ("metadata_dev", "mic_dev"):
        Path("metadata_2023", part).mkdir(parents=True)
    for name, text in tables.items():
        Path(f"metadata_2023/mic_dev/{name}.wav").touch()
        Path(f"metadata_2023/metadata_dev/{name}.csv").write_text(text)
    assert read("metadata_2023") == [(f"{n}.wav", 10, 0, 0.5) for n in sorted(tables)[:4]]
    assert len(read_labels(Path("metadata_2023")).tracks) == 5
    Path("metadata_2023/metadata_dev/nan.csv").write_text(rows + "5,0,0,left,0")
    Path("metadata_2023/metadata_dev/plain.csv").write_text("notes")
    with pytest.raises(InputError, match=r"(?s)nan.csv, row 6: .*'left'.*plain.csv: no header"):
        read("metadata_2023")


def test_a_dcase_data_set_is_read_as_it_is_laid_out():
    for folder in ("metadata_dev/dev-train", "mic_dev/dev-train"):
        Path(folder).mkdir(parents=True)
    for name, azimuth in (("mix1", 10), ("mix2", 20)):
        Path(f"mic_dev/dev-train/{name}.wav").touch()
        events = range(5), 0, lambda _, azimuth=azimuth: azimuth
        Path(f"metadata_dev/dev-train/{name}.csv").write_text(dcase(events))
    assert read("metadata_dev") == [("mix1.wav", 10, 0, 0.5), ("mix2.wav", 20, 0, 0.5)]


@pytest.mark.parametrize("row", ["{},30", "{},2,30", "{}.5,1,0,30", "take.wav;{}", "{}\t999\t3\t4"])
def test_any_other_table_without_a_header_gets_one_message(row):
    with pytest.raises(InputError, match="no header row") as refusal:
        read("take.csv", "\n".join(map(row.format, range(160))))
    assert len(refusal.value.faults) == 1
