"""What recorders send down a pipe reads as the same bytes do in a file."""

import io
import json
import os
import struct
import subprocess
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from support import environment, heard_by

import vaessl
from vaessl.core.presets import ARRAYS
from vaessl.io.arrays import array_file
from vaessl.io.audio.reading import open_audio
from vaessl.io.streams.pipes import read_pipe

NAME = "respeaker-4-hat"
AUDIO = heard_by(ARRAYS[NAME], 60)
RAW = (AUDIO * 2**15).astype("<i2")
SUBTYPES = {"s16": "PCM_16", "s24": "PCM_24", "s32": "PCM_32", "f32": "FLOAT"}


def saved(audio, container="WAV", subtype="PCM_16", endian=None, rate_hz=16_000):
    soundfile.write(content := io.BytesIO(), audio, rate_hz, subtype, endian, container)
    return content.getvalue()


@contextmanager
def piped(content, step=1000):
    """A real pipe, which is filled a few bytes at a time."""

    def send():
        with suppress(BrokenPipeError), os.fdopen(sending, "wb", 0) as pipe:
            for first in range(0, len(content), step):
                pipe.write(content[first : first + step])

    receiving, sending = os.pipe()
    threading.Thread(target=send, daemon=True).start()
    with os.fdopen(receiving, "rb") as pipe:
        yield pipe


def blocks_of(stream):
    while len(block := stream.read(300)):
        yield block


def samples_of(content, step=1000, rate_hz=16_000):
    with piped(content, step) as pipe:
        stream = read_pipe(pipe, "pipe", None)
        assert stream.rate_hz == rate_hz
        return np.concatenate(list(blocks_of(stream)))


def heard(content, **keys):
    with piped(content) as pipe:
        return list(vaessl.listen("srp-phat", pipe, **{"array": NAME} | keys))[-1].azimuth_deg


@settings(max_examples=60)
@given(
    st.sampled_from(["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW"]),
    st.sampled_from(["WAV", "WAVEX", "RF64"]),
    st.sampled_from([None, 0, 0x7FFFF000, 0x80000000, 0xFFFFFFFF]),
    st.sampled_from([5, 1000]),
)
def test_wav_gives_the_samples_that_libsndfile_reads(subtype, container, stated, step):
    content = saved(AUDIO[:1000, :3], container, subtype, rate_hz=22_050)
    expected, at = soundfile.read(io.BytesIO(content))[0], content.index(b"data") + 4
    if stated is not None:
        content = content[:at] + stated.to_bytes(4, "little") + content[at + 4 :] + b"\0"
    elif container != "RF64":
        content += b"LIST\x40\0\0\0" + 64 * b"x"
    np.testing.assert_allclose(samples_of(content, step, 22_050), expected, atol=1e-7)


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24"])
@pytest.mark.parametrize(
    ("container", "endian"),
    [
        ("AU", "BIG"),
        ("AU", "LITTLE"),
        ("AIFF", None),
        ("WAV", "BIG"),
        ("W64", None),
        ("FLAC", None),
    ],
)
def test_other_containers_do_too_with_or_without_a_length(container, endian, subtype):
    content = saved(AUDIO, container, subtype, endian)
    expected = soundfile.read(io.BytesIO(content))[0]
    unknown = {"AU": (8, b"\xff" * 4), "FLAC": (22, bytes(4))}.get(container, (0, content[:4]))
    for sent in (content, content[: unknown[0]] + unknown[1] + content[unknown[0] + 4 :]):
        np.testing.assert_allclose(samples_of(sent, 7 if container == "FLAC" else 999), expected)


@pytest.mark.parametrize("size", [0, 0x80000000, RAW.size * 4])
@pytest.mark.filterwarnings("ignore:.*its header covers")
def test_24_bits_in_4_bytes_read_alike_from_a_pipe_and_a_file(size):
    """As `arecord -f S24_LE` writes them."""
    samples = RAW.astype("<i4") * 2**8
    form = struct.pack("<IHHIIHH", 16, 1, 4, 16_000, 16 * 16_000, 16, 24)
    sizes = [struct.pack("<I", count) for count in (size + 36, size)]
    content = b"".join([b"RIFF", sizes[0], b"WAVEfmt ", form, b"data", sizes[1], samples.tobytes()])
    Path("take.wav").write_bytes(content)
    with open_audio(Path("take.wav")) as file:
        for found in (np.concatenate(list(file.blocks)), samples_of(content)):
            np.testing.assert_allclose(found * 2**31, samples)


@pytest.mark.parametrize("audio", [AUDIO, RAW], ids=["all bits", "16 bits"])
@pytest.mark.parametrize("name", SUBTYPES)
def test_raw_samples_are_read_in_their_format_and_refused_in_another(name, audio):
    audio = np.concatenate([0 * audio[:5000], audio / (2**15 if audio is RAW else 1)])
    content = saved(audio, "RAW", SUBTYPES[name], "LITTLE")
    assert heard(content, sample_rate_hz=16_000, format=name) == 60
    if name == "s16":
        assert heard(content, sample_rate_hz=16_000) == 60
    else:
        with pytest.raises(vaessl.InputError, match=f"Give --format {name}"):
            heard(content, sample_rate_hz=16_000)


@pytest.mark.filterwarnings("ignore::vaessl.InputWarning")
def test_loud_or_sparse_16_bit_samples_are_not_taken_for_wider_ones():
    clipped = (AUDIO * 10).clip(-1, 1)
    assert heard(saved(clipped, "RAW", endian="LITTLE"), sample_rate_hz=16_000) == 60
    sparse = np.stack([0 * RAW, RAW], axis=2).tobytes()
    assert heard(sparse, sample_rate_hz=16_000, channels="2,4,6,8", input_channels=8) == 60


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (b"", {}, "is empty"),
        (RAW.tobytes(), {}, "give --rate"),
        (RAW.tobytes(), {"sample_rate_hz": 10}, "sample rate of 10"),
        (RAW.tobytes(), {"sample_rate_hz": 16_000, "input_channels": 3}, "no channel 4"),
        (RAW.tobytes(), {"sample_rate_hz": 16_000, "channels": "2,3,4,5"}, "--input-channels"),
        (RAW.tobytes(), {"format": "s8"}, "unknown format 's8'"),
        (RAW.tobytes()[:600], {"sample_rate_hz": 16_000}, "too short"),
        (saved(AUDIO)[:30], {}, "cut short"),
        (saved(AUDIO), {"sample_rate_hz": 48_000}, "header says 16000"),
        (saved(AUDIO[:, :2], subtype="IMA_ADPCM"), {}, "Send PCM"),
        (saved(AUDIO * np.nan, subtype="FLOAT"), {}, "finite"),
        (saved(AUDIO, "FLAC")[:20], {}, "damaged or cut short"),
        (saved(AUDIO, "FLAC")[:50_000] + RAW.tobytes(), {}, "FLAC is damaged"),
        (saved(AUDIO, "OGG", "VORBIS"), {"sample_rate_hz": 16_000}, "only from a file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_stream_says_what_to_change(content, keys, message):
    with pytest.raises(vaessl.InputError, match=message):
        heard(content, **keys)


@settings(max_examples=150)
@given(
    st.sampled_from(["WAV", "AU", "AIFF", "FLAC"]),
    st.dictionaries(st.integers(4, 60), st.integers(0, 255), max_size=3),
)
def test_a_damaged_header_gives_samples_or_an_input_error(container, changes):
    content = bytearray(saved(AUDIO[:500], container))
    for at, value in changes.items():
        content[at] = value
    with suppress(vaessl.InputError):
        stream = read_pipe(io.BytesIO(content), "pipe", None)
        assert all(block.shape[1] == stream.channels for block in blocks_of(stream))


def test_the_command_takes_a_format_and_says_how_many_channels_it_assumed():
    Path("array.csv").write_bytes(array_file(ARRAYS[NAME]))
    options = "--array", "array.csv", "--rate", "16000", "--format", "s32", "--json"
    done = subprocess.run(
        ["vaessl", "listen", "srp-phat", "-", *options],
        input=saved(AUDIO, "RAW", "PCM_32", "LITTLE"),
        capture_output=True,
        env=environment(),
    )
    assert json.loads(done.stdout.splitlines()[-1])["azimuth_deg"] == 60
    assert b"have 4 channels, one for each microphone" in done.stderr
    assert b"--input-channels" in done.stderr


def test_locate_sends_a_named_pipe_to_listen():
    os.mkfifo("pipe.wav")
    with pytest.raises(vaessl.InputError, match="Give it to `listen`"):
        vaessl.locate("srp-phat", "pipe.wav", array=NAME)


WIDE = RAW.astype("<i4")


@pytest.mark.parametrize(
    ("name", "samples"),
    [
        ("S16_LE", RAW),
        ("s16_be", RAW.astype(">i2")),
        ("S24_LE", WIDE << 8),
        ("S24_LE", WIDE << 8 & 0xFFFFFF),
        ("S24_BE", (WIDE << 8).astype(">i4")),
        ("S24_3LE", (WIDE << 8).reshape(-1, 1).view("u1")[:, :3]),
        ("S32_LE", WIDE << 16),
        ("FLOAT_LE", (RAW / 2**15).astype("<f4")),
        ("FLOAT64_LE", RAW / 2**15),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_alsas_names_of_formats_give_the_same_samples(name, samples):
    options = {"array": NAME, "sample_rate_hz": 16_000}
    heard = vaessl.listen("pretrained", io.BytesIO(samples.tobytes()), format=name, **options)
    plain = vaessl.listen("pretrained", [RAW], **options)
    assert list(heard) == list(plain)
    np.testing.assert_allclose(heard.levels_db(), plain.levels_db(), atol=1e-3)
