"""Files, streams and stored features go through the same stages."""

import functools
import operator
import warnings

import numpy as np
import pytest
import scipy.signal
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st
from support import heard_by, talking

import vaessl
from vaessl.core import angles
from vaessl.core.presets import ARRAYS
from vaessl.core.tracks.table import Tracks
from vaessl.engine.pipeline import Pipeline
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.stft import STRIDE, stft
from vaessl.engine.trackers.sources import one_source
from vaessl.io.audio.band import Band
from vaessl.io.audio.recordings import in_memory
from vaessl.methods.locating.live import tracks_of_stream
from vaessl.methods.registry import method_settings, method_type

NAME = "respeaker-4-hat"
RING = ARRAYS[NAME]
# Two talkers, a pause, and digital silence; long enough for the background to be renewed.
AUDIO = talking(RING, 7, (120, 0, 3), (-30, 2, 4), (60, 5.5, 7))
AUDIO[80_000:88_000] = 0
STRIDES = 54
SPECTRA = stft(AUDIO)[:, : STRIDES * STRIDE]


@functools.cache
def localizer(method):
    return method_type(method)(RING.azimuths_deg(10), RING, method_settings(method, {}))


@functools.cache
def located(method, sources, lookahead, cuts=()):
    blocks = np.split(SPECTRA, [STRIDE * cut for cut in cuts], axis=1)
    pipeline = Pipeline(localizer(method), sources, lookahead)
    return Tracks.join(pipeline.run(map(Spectra.of, blocks)))


def assert_same(found, expected, deg, confidence):
    np.testing.assert_array_equal(found.source + 0 * found.confidence, expected.source)
    np.testing.assert_allclose(found.confidence, expected.confidence, atol=confidence)
    assert np.nanmax(angles.distance(found.azimuth_deg, expected.azimuth_deg)) <= deg


@pytest.mark.parametrize("method", ["pretrained", "vae-ssl-circular", "srp-onset", "srp-phat"])
@settings(max_examples=12)
@given(st.sampled_from([1, 3]), st.sampled_from([0, 5, 32]), st.sets(st.integers(1, STRIDES - 1)))
def test_block_size_changes_no_result(method, sources, lookahead, cuts):
    whole = located(method, sources, lookahead)
    assert np.isfinite(whole.azimuth_deg[:, 0]).sum() > 30
    assert_same(cut := located(method, sources, lookahead, tuple(sorted(cuts))), whole, 0.02, 0.002)
    np.testing.assert_allclose(cut.elevation_deg, whole.elevation_deg, atol=0.5)


@pytest.mark.parametrize("sources", [1, 3])
def test_a_long_silence_after_a_talker_does_not_wait_for_the_end(sources, monkeypatch):
    monkeypatch.setattr("vaessl.engine.tuning.Files.MOST_WAITING_WINDOWS", 40)
    talk, silence = SPECTRA[:, : 14 * STRIDE], 0 * SPECTRA[:, : 14 * STRIDE]
    blocks = iter([talk, *[silence] * 30, talk])
    found = Pipeline(localizer("pretrained"), sources, 32).run(map(Spectra.of, blocks))
    first = next(found)
    assert operator.length_hint(blocks) > 0
    azimuth_deg = Tracks.join([first, *found]).azimuth_deg[:, 0]
    assert len(azimuth_deg) == 32 * 14 - 1
    assert azimuth_deg[[5, -5]] == pytest.approx(120, abs=1)


def test_a_file_and_a_stream_differ_only_in_the_look_ahead():
    (track,) = vaessl.locate("pretrained", AUDIO, array=NAME)
    live = [(e.azimuth_deg, e.confidence) for e in vaessl.listen("pretrained", AUDIO, array=NAME)]
    whole = one_source(track.window_azimuth_deg, track.window_confidence)
    for azimuths_deg in (track.window_azimuth_deg, np.array(live, float)[:, 0]):
        assert azimuths_deg[[8, 28, 50]] == pytest.approx([120, -30, 60], abs=2)
    assert_same(whole, located("pretrained", 1, 32), 0.02, 0.002)
    live = one_source(*np.array(live, float).T)
    assert_same(live, located("pretrained", 1, 0), 0.02, 0.002)
    streamed, _ = tracks_of_stream(localizer("pretrained"), in_memory(AUDIO, 16_000, 4), 1, Band())
    assert_same(live, streamed, 1e-6, 1e-6)


def test_sound_that_is_cut_in_after_digital_silence_is_not_placed_by_the_cut():
    audio = heard_by(RING, 60, 2)
    audio[:12_345] = 0
    audio[12_345:] += [0.3, -0.3, 0.3, -0.3] * np.exp(-np.arange(len(audio) - 12_345) / 50)[:, None]
    estimates = vaessl.listen("pretrained", audio, array=NAME)
    sure_deg = [each.azimuth_deg for each in estimates if (each.confidence or 0) >= 0.5]
    assert len(sure_deg) >= 5
    assert sure_deg == pytest.approx([60] * len(sure_deg), abs=5)


SOUND = heard_by(RING, 60, 6)
FAULTS = {
    "dead": SOUND * [1, 1, 0, 1],
    "inverted": SOUND * [1, -1, 1, 1],
    "copied": SOUND[:, [0, 1, 1, 3]],
    "order": SOUND[:, [1, 0, 2, 3]],
    "clipped": (10 * SOUND).clip(-0.5, 0.5),
    "clipped at 48 kHz": soxr.resample(10 * SOUND, 16_000, 48_000).clip(-0.5, 0.5),
    "narrow": scipy.signal.sosfilt(
        scipy.signal.cheby1(8, 1, (950, 1050), "band", fs=16_000, output="sos"), SOUND, axis=0
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_stream_gets_the_warnings_of_a_file(fault):
    def problems(function):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            list(function("pretrained", audio, array=NAME, sample_rate_hz=rate_hz))
        return {str(each.message).rpartition(". ")[2] for each in caught}

    audio, rate_hz = FAULTS[fault], 48_000 if "48 kHz" in fault else 16_000
    assert problems(vaessl.listen) == problems(vaessl.locate) != set()
