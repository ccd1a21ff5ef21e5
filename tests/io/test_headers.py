"""Files as recorders leave them, written here byte by byte or by other libraries."""

import struct
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from support import plane_wave

from vaessl import InputError, InputWarning, locate
from vaessl.io.audio.reading import find_audio, open_audio

SAMPLES = np.random.default_rng(0).integers(-3000, 3000, (3000, 2)).astype("<i2")
CHUNKS = st.lists(
    st.tuples(st.sampled_from([b"LIST", b"bext", b"iXML", b"odd "]), st.binary(max_size=21)),
    max_size=2,
)


def chunk(name, content, size=None):
    return (
        name
        + struct.pack("<I", len(content) if size is None else size)
        + content
        + bytes(len(content) % 2)
    )


def wav(data_size=None, riff_size=None, before=(), after=(), tail=b""):
    parts = [chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 16_000, 64_000, 4, 16))]
    parts += [chunk(*each) for each in before] + [chunk(b"data", SAMPLES.tobytes(), data_size)]
    return (
        chunk(b"RIFF", b"".join([b"WAVE", *parts, *(chunk(*each) for each in after)]), riff_size)
        + tail
    )


def read(content, name="take.wav"):
    """The samples as 16-bit numbers, and the warnings."""
    Path(name).write_bytes(content)
    with (
        warnings.catch_warnings(record=True, action="always") as caught,
        open_audio(Path(name)) as audio,
    ):
        samples = np.concatenate(list(audio.blocks)) * 2**15
    return samples, [str(each.message) for each in caught if each.category is InputWarning]


@given(CHUNKS, CHUNKS, st.sampled_from([b"", b"TAG" + bytes(125), bytes(512)]))
def test_metadata_around_the_sound_is_not_sound_and_draws_no_warning(before, after, tail):
    samples, said = read(wav(before=before, after=after, tail=tail))
    assert (samples.tolist(), said) == (SAMPLES.tolist(), [])


@given(st.integers(0, 2990), st.sampled_from([None, 0, 36, 2**32 - 1]), CHUNKS)
def test_a_stale_header_loses_nothing_and_draws_a_warning(declared, riff_size, before):
    samples, (said,) = read(wav(4 * declared, riff_size, before))
    assert samples.tolist() == SAMPLES.tolist()
    assert f"covers {declared / 16_000:.2f} s, but it holds 0.19 s" in said


@pytest.mark.parametrize("size", [0x7FFF0000, 0x7FFFF000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF])
def test_a_placeholder_means_all_of_the_file(size):
    samples, said = read(wav(size, min(size + 36, 2**32 - 1)))
    assert (samples.tolist(), said) == (SAMPLES.tolist(), [])


@settings(max_examples=300)
@given(st.integers(0, 2**32 - 1) | st.integers(0, 13_000), st.integers(0, 2**32 - 1), CHUNKS)
def test_any_two_sizes_give_all_of_the_sound_or_an_input_error(data_size, riff_size, before):
    with suppress(InputError):
        assert read(wav(data_size, riff_size, before))[0].tolist() == SAMPLES.tolist()


@settings(max_examples=300)
@given(st.dictionaries(st.integers(0, 43), st.integers(0, 255), max_size=4), st.integers(0, 13_000))
def test_a_damaged_header_gives_samples_or_an_input_error(changes, length):
    content = bytearray(wav())
    for at, value in changes.items():
        content[at] = value
    with suppress(InputError):
        assert np.isfinite(read(content[:length])[0]).all()


def saved(suffix, samples=SAMPLES):
    soundfile.write(f"whole.{suffix}", samples, 16_000, "PCM_16")
    return Path(f"whole.{suffix}").read_bytes()


@pytest.mark.parametrize("suffix", ["rf64", "w64", "aiff", "flac"])
def test_other_formats_are_read_past_a_stale_header(suffix):
    whole, short = saved(suffix), saved(suffix, SAMPLES[:1000])
    header = 42 if suffix == "flac" else len(short) - 4000
    samples, (said,) = read(short[:header] + whole[header:], f"take.{suffix}")
    assert samples.tolist() == SAMPLES.tolist()
    assert "covers 0.06 s" in said


@pytest.mark.parametrize("tail", [b"TAG" + bytes(125), b"APETAGEX" + bytes(90)])
def test_a_tag_after_a_flac_file_is_passed_over(tail):
    samples, said = read(saved("flac") + tail, "take.flac")
    assert (samples.tolist(), said) == (SAMPLES.tolist(), [])


def test_files_joined_end_to_end_are_refused_rather_than_read_in_part():
    with pytest.raises(InputError, match="several recordings"):
        read(wav() + wav())
    for name in ("a.ogg", "b.ogg"):
        soundfile.write(name, SAMPLES, 16_000)
    with pytest.raises(InputError, match="several streams"):
        read(Path("a.ogg").read_bytes() + Path("b.ogg").read_bytes(), "take.ogg")


def encode(name, codec, with_video=False, with_sound=True):
    with av.open(name, "w", options={"movflags": "faststart"} if "mkv" not in name else {}) as file:
        streams = []
        if with_video:
            streams.append(
                (file.add_stream("mpeg4", 5, width=32, height=32), av.VideoFrame(32, 32, "yuv420p"))
            )
        if with_sound:
            samples = (
                (plane_wave(-35, 3, 48_000) * 2**15).astype(np.int16, order="C").reshape(1, -1)
            )
            frame = av.AudioFrame.from_ndarray(samples, "s16", "stereo")
            frame.rate, frame.pts = 48_000, 0
            streams.append(
                (file.add_stream(codec, 48_000, layout="stereo", bit_rate=320_000), frame)
            )
        for stream, frame in streams:
            file.mux(stream.encode(frame) + stream.encode(None))
    return Path(name)


@pytest.mark.parametrize(
    ("name", "codec", "with_video", "is_lossy"),
    [
        ("a.m4a", "aac", False, True),
        ("b.M4A", "alac", False, False),
        ("c.mp4", "aac", True, True),
        ("d.mkv", "pcm_s16le", True, False),
    ],
)
def test_m4a_and_the_sound_of_a_video_are_located(name, codec, with_video, is_lossy, recwarn):
    encode(name, codec, with_video)
    (track,) = locate("srp-phat", ".", mic_spacing_m=0.08)
    assert (track.azimuth_deg, len(track.time_s)) == (pytest.approx(-35, abs=1), 22)
    assert any("lose the phase" in str(each.message) for each in recwarn) == is_lossy


@pytest.mark.filterwarnings("ignore::vaessl.InputWarning")
def test_a_cut_mute_or_false_media_file_is_refused():
    content = encode("cut.m4a", "aac").read_bytes()
    Path("cut.m4a").write_bytes(content[: len(content) // 2])
    encode("mute.mp4", "aac", with_video=True, with_sound=False)
    Path("text.m4a").write_text("not sound")
    for name, cause in {
        "cut.m4a": "truncated",
        "mute.mp4": "no sound",
        "text.m4a": "cannot be decoded",
    }.items():
        with pytest.raises(InputError, match=cause):
            locate("srp-phat", name, mic_spacing_m=0.08)


def test_without_pyav_such_a_file_is_named_with_the_remedy(monkeypatch):
    encode("memo.m4a", "aac")
    saved("wav")
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.warns(InputWarning, match=r"memo\.m4a: left out.*pip install av"):
        assert find_audio(Path()) == [Path("whole.wav")]
    with pytest.raises(InputError, match="pip install av"):
        locate("srp-phat", "memo.m4a", mic_spacing_m=0.08)
