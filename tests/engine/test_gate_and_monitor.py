"""Sounds that must not be placed, or not with confidence."""

import numpy as np
import pytest
import scipy.signal
from support import heard_by, plane_wave, write_labelled

import vaessl
from vaessl.core.array import Array
from vaessl.engine.spectra.rumble import RumbleFilter

PAIR = Array.pair(0.08)
TIME_S = np.arange(32_000)[:, None] / 16_000
HISS = np.random.default_rng(0).normal(0, 1e-4, (32_000, 2))
METHODS = pytest.mark.parametrize("method", ["srp-phat", "pretrained"])
pytestmark = pytest.mark.filterwarnings("ignore::vaessl.InputWarning")


def located(method, audio):
    return vaessl.locate(method, audio, mic_spacing_m=0.08)[0]


def hum(hertz):
    return np.sin(2 * np.pi * hertz * TIME_S + 1)


@METHODS
@pytest.mark.parametrize(
    "rumble", [0.01 + 0 * TIME_S, 0.03 * hum(50), 0.03 * hum(60.1)], ids=["offset", "50", "60"]
)
def test_rumble_is_no_source_and_hides_none(method, rumble):
    assert located(method, rumble + HISS).azimuth_deg is None
    loud = 30 * rumble + plane_wave(30, 2) / 30
    assert located(method, loud).azimuth_deg == pytest.approx(30, abs=1)


@METHODS
@pytest.mark.parametrize("hertz", [100, 120.2])
def test_a_source_is_found_40_db_below_the_hum_of_a_transformer(method, hertz):
    track = located(method, 0.5 * hum(hertz) + plane_wave(30, 2) * 0.035)
    assert track.azimuth_deg == pytest.approx(30, abs=1)
    assert track.confidence > 0.9


def test_audio_without_rumble_passes_bit_for_bit():
    audio = plane_wave(30, 2).astype(np.float32)
    assert next(RumbleFilter().passing([audio])) is audio


@METHODS
def test_a_dry_clap_is_heard(method):
    envelope = np.exp(-np.abs(TIME_S - 1) / 0.003)
    track = located(method, plane_wave(30, 2) * envelope + HISS)
    assert track.azimuth_deg == pytest.approx(30, abs=3 if method == "srp-phat" else 1)
    assert np.abs(track.time_s[~np.isnan(track.window_azimuth_deg)] - 1).max() < 0.15


@pytest.mark.parametrize("method", ["srp-phat", "srp-onset", "pretrained"])
@pytest.mark.parametrize("band_hz", [(440, 441), (3000, 3001), (900, 1050)], ids=str)
def test_a_tone_or_a_narrow_band_gets_a_low_confidence_and_a_warning(method, band_hz):
    spectra, hertz = np.fft.rfft(plane_wave(40, 2), axis=0), np.arange(16_001)[:, None] / 2
    audio = np.fft.irfft(spectra * ((hertz >= band_hz[0]) & (hertz < band_hz[1])), axis=0)
    with pytest.warns(vaessl.InputWarning, match="tone or a narrow band"):
        track = located(method, 0.1 * audio / audio.std() + HISS)
    assert np.nanmax(track.window_confidence) < 0.5


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_flat_spectrum_beside_silence_does_not_overflow():
    clicks = np.zeros((16_000, 2))
    clicks[8000::256] = 1
    assert np.isnan(located("srp-phat", clicks).window_azimuth_deg[0])


def test_a_faulty_channel_takes_the_confidence_away():
    audio = heard_by(PAIR, 30)
    assert located("pretrained", audio).confidence > 0.9
    assert located("pretrained", audio[:, [0, 0]]).confidence < 0.3
    assert located("pretrained", audio * [1, -1]).confidence < 0.3


@pytest.mark.usefixtures("ready_store")
def test_a_trained_model_names_what_differs_from_its_training_and_stays_right(recwarn):
    labels = write_labelled("r", PAIR, [-60, -20, 20, 60] * 2)
    (run,) = vaessl.train(
        vaessl.recordings_scenario(labels, mic_spacing_m=0.08), settings={"steps": 60}
    )
    audio = heard_by(PAIR, 41, 2, seed=77)
    usual = located(run.model_uri, audio)
    assert not [w for w in recwarn if w.category is vaessl.InputWarning]
    with pytest.warns(vaessl.InputWarning, match="channel 2 has risen against channel 1"):
        louder = located(run.model_uri, audio * [1, 2])
    np.testing.assert_allclose(louder.window_azimuth_deg, usual.window_azimuth_deg, atol=0.1)
    telephone = scipy.signal.resample_poly(scipy.signal.resample_poly(audio, 1, 2), 2, 1)
    with pytest.warns(vaessl.InputWarning, match="band ends near 4 kHz"):
        narrow = located(run.model_uri, telephone)
    assert narrow.azimuth_deg == pytest.approx(41, abs=2)
    assert narrow.confidence < 0.8 < usual.confidence
