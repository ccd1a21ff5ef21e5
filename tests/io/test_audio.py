import warnings
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.io import wavfile
from support import heard_by, plane_wave

import vaessl
from vaessl import InputError, InputWarning, locate
from vaessl.core.array import Array
from vaessl.engine.steering.posterior import mass_near
from vaessl.io.audio.reading import MAX_SAMPLE, find_audio, resample
from vaessl.io.audio.recordings import open_recording


def first_pair(path):
    recording = open_recording(path, (1, 2))
    return resample(recording.blocks, recording.rate_hz)


def azimuth(path, **options):
    return locate("srp-phat", path, mic_spacing_m=0.08, **options)[0].azimuth_deg


@pytest.mark.parametrize(
    ("name", "rate_hz", "subtype", "gain"),
    [
        ("a.wav", 8000, "PCM_U8", 1),
        ("b é.WAV", 44_100, "PCM_24", 1e-3),
        ("c.wav", 96_000, "FLOAT", 1e-7),
        ("d.wav", 16_000, "DOUBLE", 3e4),
        ("e.flac", 48_000, "PCM_16", 1),
        ("f.aiff", 22_050, "PCM_32", 1),
    ],
)
def test_format_rate_and_level_leave_the_azimuth_alone(name, rate_hz, subtype, gain):
    soundfile.write(name, gain * plane_wave(-35, rate_hz=rate_hz), rate_hz, subtype)
    assert azimuth(name) == pytest.approx(-35, abs=1)


@pytest.mark.parametrize("name", ["a.ogg", "a.mp3"])
def test_a_lossy_file_of_high_quality_works_and_draws_a_warning(name):
    soundfile.write(name, plane_wave(-35, rate_hz=44_100), 44_100, compression_level=0)
    with pytest.warns(InputWarning, match="lose the phase"):
        assert azimuth(name) == pytest.approx(-35, abs=1)


def test_more_than_two_channels_need_a_choice():
    first, second = plane_wave(20).T
    soundfile.write("four.wav", np.stack([0 * first, second, 0 * first, first], axis=1), 16_000)
    assert azimuth("four.wav", channels="4,2") == 20
    assert azimuth("four.wav", channels=(2, 4)) == -20
    for channels, message in [(None, "--channels"), ("1,5", "no channel 5"), ("2,2", "different")]:
        with pytest.raises(InputError, match=message):
            azimuth("four.wav", channels=channels)


@pytest.mark.parametrize("suffix", ["wav", "rf64", "aiff", "flac", "ogg", "mp3"])
def test_a_cut_file_is_refused(suffix):
    path = Path(f"cut.{suffix}")
    soundfile.write(path, plane_wave(0, 4), 16_000)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match=f"cut.{suffix}: truncated"):
        azimuth(path)


@pytest.mark.parametrize("method", ["pretrained", "srp-onset"])
def test_a_huge_sample_is_named_and_the_largest_allowed_does_no_harm(method):
    audio, options = heard_by(Array.pair(0.08), 60, 10), {"mic_spacing_m": 0.08}
    audio[144_000, 1] = 1e20
    soundfile.write("huge.wav", audio, 16_000, "FLOAT")
    named = r"sample 144001 of channel 2, at 9\.000 s, is 1e\+20"
    for given in (audio, "huge.wav"):
        with pytest.raises(InputError, match=named):
            vaessl.locate(method, given, **options)
    with pytest.raises(InputError, match=named):
        list(vaessl.listen(method, [audio], **options))
    audio[144_000, 1] = 0.99 * MAX_SAMPLE
    with warnings.catch_warnings(action="ignore", category=vaessl.InputWarning):
        (track,) = vaessl.locate(method, audio, **options)
    assert track.azimuth_deg == pytest.approx(60, abs=1)


def test_nan_never_becomes_an_index():
    with pytest.raises(FloatingPointError):
        mass_near(np.ones((1, 181)), np.array([np.nan]), Array.pair(0.08))


def test_nan_in_an_unused_channel_is_refused_in_samples_as_in_a_file():
    audio = np.column_stack([plane_wave(20), np.full(16_000, np.nan)])
    soundfile.write("three.wav", audio, 16_000, "FLOAT")
    for given in (audio, "three.wav"):
        with pytest.raises(InputError, match="holds NaN"):
            azimuth(given, channels="1,2")


def test_a_streamed_wav_with_a_placeholder_for_its_size_is_whole():
    soundfile.write("piped.wav", plane_wave(30), 16_000)
    content = bytearray(Path("piped.wav").read_bytes())
    content[4:8] = content[40:44] = b"\xff\xff\xff\xff"
    Path("piped.wav").write_bytes(content)
    assert azimuth("piped.wav") == 30


def test_strays_in_a_folder_are_passed_over():
    Path("deep").mkdir()
    for name in ("A.WAV", "deep/b.flac", "._A.WAV", "notes.txt", ".DS_Store"):
        Path(name).touch()
    assert find_audio(Path()) == [Path("A.WAV"), Path("deep/b.flac")]


def test_every_public_format_is_read_whole_or_refused_with_its_cause(public_data):
    causes = {"1ch": "mono", "mono": "mono", "12 bit": "cannot be decoded"}
    causes |= {f"5S-{bits}": "cannot be decoded" for bits in (36, 45, 53, 64)}
    read = set()
    for path in sorted(public_data.glob("formats/*/*.[wf]*")):
        if cause := next((causes[mark] for mark in causes if mark in path.name), None):
            with pytest.raises(InputError, match=f": {cause}"):
                list(first_pair(path))
            continue
        audio = np.concatenate(list(first_pair(path)))
        read.add(path.name)
        info = soundfile.info(path)
        if path.suffix == ".wav":
            assert len(audio) == pytest.approx(
                len(wavfile.read(path)[1]) * 16_000 / info.samplerate, abs=1
            )
        elif info.frames < 2**62:
            assert len(audio) == pytest.approx(info.duration * 16_000, abs=1)
    assert len(read) == 18
    assert "45 - no total number of samples set.flac" in read
