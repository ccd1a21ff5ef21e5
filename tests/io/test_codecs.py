"""What codecs and video containers do to the channels and the clock. FFmpeg writes the files."""

import re
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile
import soxr
from support import heard_by

import vaessl
from vaessl.core.array import Array
from vaessl.core.presets import ARRAYS
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.io.audio.reading import open_audio

pytestmark = pytest.mark.filterwarnings("ignore:MP3, OGG and AAC")
RATE_HZ, PAIR = 48_000, Array.pair(0.08)


def encode(name, codec, layout, parts, picture_s=0, **options):
    """`parts` maps each start, in seconds, to audio at 16 kHz."""
    with av.open(name, "w", options=options) as file:
        video = picture_s and file.add_stream("mpeg4", 5, width=32, height=32)
        sound = file.add_stream(codec, RATE_HZ, layout=layout, bit_rate=500_000)
        for number in range(5 * picture_s):
            picture = av.VideoFrame(32, 32, "yuv420p")
            picture.pts = number
            file.mux(video.encode(picture))
        for start_s, audio in parts.items():
            samples = (soxr.resample(audio, 16_000, RATE_HZ) * 2**15).astype(np.int16, order="C")
            for first in range(0, len(samples) - 1023, 1024):
                block = samples[first : first + 1024].reshape(1, -1)
                frame = av.AudioFrame.from_ndarray(block, "s16", layout)
                frame.rate, frame.time_base = RATE_HZ, Fraction(1, RATE_HZ)
                frame.pts = round(start_s * RATE_HZ) + first
                file.mux(sound.encode(frame))
        file.mux([*(video.encode(None) if video else ()), *sound.encode(None)])
    return name


def said(recwarn):
    return " ".join(str(each.message) for each in recwarn if "lose the phase" not in str(each))


@pytest.mark.parametrize("name", ["respeaker-usb", "respeaker-6-hat"])
def test_ogg_in_vorbis_order_is_unsure_and_names_the_channels_that_mend_it(name, recwarn):
    audio = heard_by(ARRAYS[name], 60)
    encode("take.ogg", "libopus", "5.1", {0: np.pad(audio, [(0, 0), (0, 6 - audio.shape[1])])})
    (track,) = vaessl.locate("pretrained", "take.ogg", array=name)
    assert track.confidence <= 0.25
    channels = re.fullmatch(r"take.ogg: .*Vorbis order.* --channels (\S+), or .*", said(recwarn))[1]
    recwarn.clear()
    (track,) = vaessl.locate("pretrained", "take.ogg", array=name, channels=channels)
    assert track.azimuth_deg == pytest.approx(60, abs=2)
    assert "Vorbis" not in said(recwarn)


def test_ogg_from_a_program_that_keeps_the_order_draws_no_such_warning(recwarn):
    soundfile.write(
        "take.ogg", heard_by(ARRAYS["respeaker-6-hat"], 60), 16_000, compression_level=0
    )
    (track,) = vaessl.locate("pretrained", "take.ogg", array="respeaker-6-hat")
    assert (track.azimuth_deg, said(recwarn)) == (pytest.approx(60, abs=1), "")


@pytest.mark.parametrize(("name", "codec"), [("take.m4a", "aac"), ("take.mkv", "ac3")])
def test_the_lfe_channel_is_blamed_on_the_codec_and_not_on_a_cable(name, codec, recwarn):
    encode(name, codec, "5.1", {0: heard_by(ARRAYS["respeaker-6-hat"], 60)})
    vaessl.locate("pretrained", name, array="respeaker-6-hat")
    assert "channel 4 is the codec's LFE" in said(recwarn)
    assert "cable" not in said(recwarn)


def test_apple_lossless_in_caf_is_read_without_the_centre_that_its_encoder_added(recwarn):
    audio = heard_by(ARRAYS["respeaker-4-hat"], 60)
    encode("four.caf", "alac", "5.0", {0: np.insert(audio, 2, 0, axis=1)})
    encode("two.caf", "alac", "stereo", {0: heard_by(PAIR, 60)})
    assert vaessl.locate("srp-phat", "two.caf", mic_spacing_m=0.08)[0].azimuth_deg == 60
    for channels in ("1,2,4,5", None):
        assert not said(recwarn)
        (track,) = vaessl.locate("srp-phat", "four.caf", array="respeaker-4-hat", channels=channels)
        assert track.azimuth_deg == 60
    assert "added an empty channel 3" in said(recwarn)


@pytest.mark.parametrize(
    ("name", "codec", "options"),
    [
        ("late.mp4", "aac", {}),
        ("fragmented.mp4", "aac", {"movflags": "frag_keyframe+delay_moov"}),
        ("late.mkv", "pcm_s16le", {}),
    ],
)
def test_times_are_on_the_videos_clock_for_windows_and_for_labels(name, codec, options):
    parts = {2: heard_by(PAIR, -40, 1.024), 4: heard_by(PAIR, 30, 1.024, seed=1)}
    encode(name, codec, "stereo", parts, picture_s=5, **options)
    (track,) = vaessl.locate("srp-phat", name, mic_spacing_m=0.08)
    at = track.window_azimuth_deg[
        np.searchsorted(track.time_s, [0.5, 1.7, 2.2, 2.7, 3.5, 4.2, 4.7])
    ]
    np.testing.assert_allclose(at, [np.nan, np.nan, -40, -40, np.nan, 30, 30], atol=1)
    Path("labels.csv").write_text(f"file,azimuth,start,end\n{name},-40,2,3\n{name},30,4,5")
    windows = DatasetPlan(vaessl.recordings_scenario("labels.csv", mic_spacing_m=0.08)).load()
    train = windows.windows("train")
    leads = np.angle(train.mean_phasors()[:, 0, 15])
    assert (np.sign(leads) == np.sign(train.azimuth_deg)).all()


@pytest.mark.parametrize("suffix", ["ogg", "flac"])
@pytest.mark.parametrize(
    "tag",
    [b"TAG" + bytes(125), b"APETAGEX\xd0\7\0\0\x20" + bytes(19)],
    ids=["ID3v1", "APE"],
)
def test_a_tag_that_an_editor_appends_changes_nothing(suffix, tag):
    soundfile.write(path := Path(f"take.{suffix}"), heard_by(PAIR, 30), 16_000)
    expected = soundfile.read(path, dtype="float32")[0]
    path.write_bytes(path.read_bytes() + tag)
    with open_audio(path) as audio:
        np.testing.assert_array_equal(np.concatenate(list(audio.blocks)), expected)
