import re
from pathlib import Path

import numpy as np
import pytest
import soundfile
from support import heard_by

from vaessl import InputError, locate
from vaessl.core.array import Array
from vaessl.core.presets import ARRAYS
from vaessl.io.arrays import array_file, in_medium, named_array
from vaessl.io.labels.reading import read_labels

CLEAN = "channel,x_m,y_m\n2,-0.032,0\n3,0,-0.032\n4,0.032,0\n5,0,0.032\n"
USB = ARRAYS["respeaker-usb"]


def read(content):
    Path("array.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return in_medium(named_array("array.csv", None, "test"), None, "test")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        array_file(USB),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        "My array\n\n" + CLEAN.replace(",", ";").replace(".", ",").replace("-", "−"),
        CLEAN.replace("channel,x_m,y_m", "Channel, X (m), Y (m), z, note") + "# spare\n",
    ],
    ids=["clean", "written", "utf-16", "european", "headings"],
)
def test_an_array_file_as_people_save_it_reads_like_the_preset(content):
    assert read(content) == USB


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("3,0,", "2,0,", "row 3: channel 2 is repeated"),
        ("5,0,0.032", "5,0.032,0", "channels 4 and 5 have the same position"),
        ("0.032", "32", "in millimetres"),
        ("x_m,y_m", "x_mm,y_mm", "in millimetres"),
        ("2,-", "0,-", "Count channels from 1"),
        ("4,0.032,0", "4,0,032,0", "more cells than headings"),
        ("4,0.032,0", "4,0.032,", "y_m '' is not a number"),
        ("y_m", "y_m,height", "name the column 'height'"),
        ("channel", "mic", "the columns channel, x_m and y_m"),
        (CLEAN[27:], "", "1 microphone"),
        (CLEAN, "channel,x,y,z\n1,0,0,0\n2,0,0,0.1", "seen from above"),
    ],
)
def test_a_bad_array_file_is_refused_with_its_cause(old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(CLEAN.replace(old, new))


def test_audio_with_too_few_channels_or_an_unknown_preset_is_refused():
    with pytest.raises(InputError, match="has 4 channels, so no channel 5"):
        locate("srp-phat", np.zeros((8000, 4)), array="respeaker-usb")
    with pytest.raises(InputError, match="Did you mean 'respeaker-usb'"):
        locate("srp-phat", np.zeros((8000, 4)), array="respeaker_usb")
    with pytest.raises(InputError, match="no microphone on channel 1"):
        locate("srp-phat", np.zeros((8000, 6)), array="respeaker-usb", channels="1,2")


def test_a_spacing_is_the_pair_along_y():
    audio = heard_by(Array.pair(0.08), 35)
    for geometry in ({"mic_spacing_m": 0.08}, {"array": [(0, -0.04), (0, 0.04)]}):
        assert locate("srp-phat", audio, **geometry)[0].azimuth_deg == 35


@pytest.mark.parametrize("pattern", ["take_ch{}.wav", "take.CH0{}.flac", "take-Tr{}.WAV"])
def test_one_mono_file_a_microphone_is_one_recording(pattern):
    Path("r").mkdir()
    files = [Path("r", pattern.format(number)) for number in range(1, 6)]
    for file, channel in zip(files, heard_by(USB, -140).T, strict=True):
        soundfile.write(file, channel, 16_000)
    whole = f"r/take{files[0].suffix}"
    for given in ("r", files, files[2], whole):
        (track,) = locate("srp-phat", given, array="respeaker-usb")
        assert (track.file, track.azimuth_deg) == (str(files[0]), -140)
    Path("labels.csv").write_text(f"file,azimuth\n{whole},220")
    assert [(row.file, row.azimuth_deg) for row in read_labels(Path("labels.csv")).labels] == [
        (files[0], -140)
    ]

    soundfile.write(files[3], np.zeros(9000), 16_000)
    with pytest.raises(InputError, match="differ in length"):
        locate("srp-phat", "r", array="respeaker-usb")
    files[3].unlink()
    with pytest.raises(InputError, match="numbers 1, 2, 3, 5"):
        locate("srp-phat", "r", array="respeaker-usb")


@pytest.mark.parametrize("pattern", ["take-0{}.wav", "ES2002a.Array1-0{}.wav", "take {}.flac"])
def test_bare_numbers_count_microphones_only_where_the_array_has_that_many(pattern):
    Path("r").mkdir()
    files = [Path("r", pattern.format(number)) for number in range(1, 7)]
    for file, channel in zip(files, np.pad(heard_by(USB, -140).T, [(0, 1), (0, 0)]), strict=True):
        soundfile.write(file, channel, 16_000)
    for given in ("r", files[2], re.sub(r"[- ]0?\d\.", ".", str(files[0]))):
        (track,) = locate("srp-phat", given, array="respeaker-usb")
        assert (track.file, track.azimuth_deg) == (str(files[0]), -140)
    with pytest.raises(InputError, match=r"mono.*one file for each channel") as refusal:
        locate("srp-phat", "r", array="respeaker-4-hat")
    assert len(refusal.value.faults) == 6


def test_numbered_files_of_a_pair_stay_two_recordings():
    for number, azimuth in ((1, 35), (2, -10)):
        soundfile.write(f"take-0{number}.wav", heard_by(Array.pair(0.08), azimuth), 16_000)
    assert [track.azimuth_deg for track in locate("srp-phat", ".", mic_spacing_m=0.08)] == [35, -10]
    with pytest.raises(InputError, match="no such file"):
        locate("srp-phat", "take.wav", mic_spacing_m=0.08)
