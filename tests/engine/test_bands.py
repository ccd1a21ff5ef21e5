"""Other bands, other media and large arrays."""

import json
import re
import warnings
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest
import soundfile
from scipy.signal import resample
from support import SMALL_SCENARIO, heard_by, steady_from, talking
from typer.testing import CliRunner

import vaessl
from vaessl.cli.app import app
from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.presets import ARRAYS
from vaessl.io.labels.reading import read_labels

NAME = "respeaker-4-hat"
RING = ARRAYS[NAME]
SMALL = Array.of([(0, 0, 0), (0.0036, 0, 0), (0, 0.0036, 0)])  # Too small to alias.
pytestmark = pytest.mark.filterwarnings("error::vaessl.InputWarning")


def scaled(array, factor):
    return Array.of(np.multiply(array.positions_m, factor))


def between(audio, low, high):
    """As shares of half the rate."""
    spectra = np.fft.rfft(audio, axis=0)
    shares = np.linspace(0, 1, len(spectra))[:, None]
    return np.fft.irfft(spectra * ((shares > low) & (shares < high)), axis=0)


def both(method, audio, **options):
    (track,) = vaessl.locate(method, audio, **options)
    live = list(vaessl.listen(method, audio, **options))
    np.testing.assert_allclose([e.time_s for e in live], track.time_s)
    return [track.azimuth_deg, np.median([e.azimuth_deg for e in live if e.confidence])], track


@pytest.mark.filterwarnings("ignore:.*most of the energy")
@pytest.mark.parametrize("method", ["pretrained", "srp-onset", "srp-phat", "music"])
def test_a_band_picks_one_of_two_sources(method):
    low, high = between(heard_by(RING, -40), 0, 0.4), between(heard_by(RING, 100, seed=1), 0.5, 1)
    for band_hz, azimuth_deg in (("300,3000", -40), ((4200, 7000), 100)):
        found, _ = both(method, low + high, array=NAME, band_hz=band_hz)
        assert found == pytest.approx([azimuth_deg] * 2, abs=1.5)


@pytest.mark.parametrize(("speed_m_s", "spacing_m"), [(325, 0.08), (1480, 0.5), (1480, 3)])
def test_the_speed_of_sound_is_heeded(speed_m_s, spacing_m):
    audio = heard_by(Array.pair(spacing_m * 343 / speed_m_s), 60)
    found, _ = both("pretrained", audio, mic_spacing_m=spacing_m, speed_of_sound_m_s=speed_m_s)
    assert found == pytest.approx([60, 60], abs=1)


def test_ultrasound_is_warned_of_and_then_found_on_its_own_clock():
    """Written at 16 kHz for an array twelve times the size, and played twelve times as fast."""
    large = scaled(RING, 12)
    bat = between(talking(large, 6, (60, 2, 5)), 0.45, 0.7)
    audio = bat + 0.01 * between(steady_from(large, -100, 6), 0, 0.07)
    with pytest.warns(vaessl.InputWarning, match=r"lies above the band .* --band 43\d00,6[67]\d00"):
        vaessl.locate("pretrained", audio, array=NAME, sample_rate_hz=192_000)
    found, _ = both("pretrained", audio, array=NAME, sample_rate_hz=192_000, band_hz=(4e4, 7.2e4))
    assert found == pytest.approx([60, 60], abs=1)
    soundfile.write("bat.wav", audio, 192_000)
    options = "bat.wav", "--array", NAME, "--band", "40000,72000"
    CliRunner().invoke(app, ["locate", "pretrained", *options, "--rttm", "o.rttm"])
    turn = Path("o.rttm").read_text().split()
    start_s, length_s = float(turn[3]), float(turn[4])
    assert [start_s, start_s + length_s] == pytest.approx([2 / 12, 5 / 12], abs=0.09)
    checked = json.loads(CliRunner().invoke(app, ["check", *options, "--json"]).stdout)
    assert (checked["findings"], checked["measured"]) == ([], True)
    assert checked["files"][0]["heard_deg"] == pytest.approx([60] * 2, abs=1)


def test_hiss_at_a_high_rate_draws_no_warning():
    hiss = np.random.default_rng(0).normal(0, 0.01, (96_000, 4))
    assert (
        vaessl.locate("pretrained", hiss, array=NAME, sample_rate_hz=96_000)[0].azimuth_deg is None
    )


def test_a_large_array_needs_a_low_band():
    large = scaled(RING, 60)
    audio = between(heard_by(large, 60, 3), 0, 0.1)
    with pytest.raises(vaessl.InputError, match=r"millimetres.* --band 0,2962 or lower"):
        vaessl.locate("pretrained", audio, array=large.positions_m)
    found, _ = both("pretrained", audio, array=large.positions_m, band_hz=(0, 900))
    assert found == pytest.approx([60, 60], abs=1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"band_hz": "7000,4000"}, "the lowest frequency and then"),
        ({"band_hz": "4k"}, "the lowest frequency and then"),
        ({"band_hz": 4000}, "the lowest frequency and then"),
        ({"band_hz": (0, np.nan)}, "the lowest frequency and then"),
        ({"band_hz": (1000, 1100)}, "at least 250 Hz wide"),
        ({"band_hz": (9000, 20_000)}, "nothing above 8000 Hz"),
        ({"speed_of_sound_m_s": 0.343}, "speed_of_sound_m_s = 0.343"),
    ],
    ids=str,
)
def test_a_bad_band_or_speed_is_refused(options, words):
    with pytest.raises(vaessl.InputError, match=words):
        vaessl.locate("pretrained", heard_by(RING, 0), array=NAME, **options)


@pytest.mark.usefixtures("ready_store")
def test_a_model_remembers_its_speed_of_sound_and_is_served_at_another():
    scenario = SMALL_SCENARIO.split("[cases.livelier]")[0]
    Path("cold.toml").write_text("speed_of_sound_m_s = 300" + scenario)
    (run,) = vaessl.train("cold.toml", methods=["pretrained"])
    assert run.metrics["design/mae_deg"] < 5

    def heard_at(speed_m_s):
        return heard_by(Array.pair(0.08 * 343 / speed_m_s), 60)

    assert vaessl.locate(run.model_uri, heard_at(300))[0].azimuth_deg == pytest.approx(60, abs=1)
    params = {"speed_of_sound_m_s": 360.0, "band_hz": [200.0, 7000.0]}
    served = mlflow.pyfunc.load_model(run.model_uri).predict(pd.DataFrame(heard_at(360)), params)
    assert served["file_azimuth_deg"][0] == pytest.approx(60, abs=1)
    assert not served["steady"].any()
    with pytest.raises(vaessl.InputError, match="hears only up to 8000 Hz"):
        vaessl.locate(run.model_uri, heard_at(300), band_hz=(0, 20_000))


def test_the_recorded_animals_are_found(public_data):
    folder = public_data / "wildlife"
    labels = read_labels(folder / "labels.csv").labels

    def error_deg(labels, **options):
        files, array = [label.file for label in labels], folder / "array.csv"
        tracks = vaessl.locate("pretrained", files, array=array, **options)
        found_deg = [track.azimuth_deg for track in tracks]
        return angles.distance(found_deg, [label.azimuth_deg for label in labels]).mean()

    assert error_deg(labels) <= 3
    cicada = [label for label in labels if label.file.name.startswith("aburazemi")]
    with warnings.catch_warnings(action="ignore"):
        assert error_deg(cicada, band_hz=(4000, 7000)) <= 2


def voice(seconds=3):
    """Harmonics of 125 Hz up to 2.5 kHz, in syllables, from 60°, with no hiss to hide leakage."""
    time_s = (
        np.arange(seconds * 16_000)[:, None] / 16_000 + RING.centred_m @ angles.direction(60) / 343
    )
    cycles = 125 * time_s + np.sin(9 * time_s)
    harmonics = sum(np.sin(2 * np.pi * n * cycles) / n**1.5 for n in range(1, 20))
    return 0.1 * harmonics * np.sin(8 * time_s).clip(0) ** 2


@pytest.mark.filterwarnings("ignore:.*narrow band")
@pytest.mark.parametrize("method", ["pretrained", "srp-onset"])
def test_the_empty_part_of_a_band_is_no_source(method):
    (track,) = vaessl.locate(method, voice(), array=NAME, band_hz=(20, 8000))
    assert track.azimuth_deg == pytest.approx(60, abs=3)


def test_a_band_stops_at_half_of_each_files_rate_with_one_note(caplog):
    caplog.set_level("INFO", "vaessl")
    for name in ("a.wav", "b.wav"):
        soundfile.write(name, heard_by(RING, 60), 16_000)
    soundfile.write("high.wav", between(heard_by(scaled(RING, 3), -40, 3), 0.4, 0.8), 48_000)
    tracks = vaessl.locate("pretrained", ".", array=NAME, band_hz=(20, 20_000))
    assert [track.azimuth_deg for track in tracks] == pytest.approx([60, 60, -40], abs=1)
    assert tracks[0].time_s[0] == 0.132
    assert caplog.text.count("nothing above 8000 Hz, so the band stops there") == 1
    found, track = both("srp-onset", heard_by(RING, 60), array=NAME, band_hz=(20, 20_000))
    assert (found, track.time_s[0]) == (pytest.approx([60, 60], abs=1), 0.132)
    done = CliRunner().invoke(
        app, ["check", "a.wav", "--array", NAME, "--band", "20,20000", "--json"]
    )
    assert json.loads(done.stdout)["files"][0]["heard_deg"] == pytest.approx([60], abs=1)


def write_pings(name, hertz):
    """Tone bursts from −50°, at 96 kHz, behind a recorder's filter against aliases."""
    time_s = np.arange(384_000)[:, None] / 384_000 + SMALL.centred_m @ angles.direction(-50) / 343
    pings = resample(0.3 * np.sin(2 * np.pi * hertz * time_s) * (time_s % 0.1 < 0.004), 96_000)
    soundfile.write(name, pings + np.random.default_rng(0).normal(0, 1e-3, pings.shape), 96_000)


@pytest.mark.parametrize("hertz", [[30_000], [12_000], [46_000], [24_000, 27_000, 30_000]], ids=str)
def test_all_files_get_one_suggestion_of_a_band_and_it_works(hertz):
    for each in hertz:
        write_pings(f"{each}.wav", each)
    with pytest.warns(vaessl.InputWarning) as caught:
        vaessl.locate("pretrained", ".", array=SMALL.positions_m)
    (band,) = re.findall(r"--band (\d+,\d+)", " ".join(str(w.message) for w in caught))
    with warnings.catch_warnings(action="ignore"):
        tracks = vaessl.locate("pretrained", ".", array=SMALL.positions_m, band_hz=band)
    assert [track.azimuth_deg for track in tracks] == pytest.approx([-50] * len(hertz), abs=2)


def test_no_band_is_suggested_that_the_array_is_too_large_for():
    write_pings("ping.wav", 30_000)
    with pytest.warns(vaessl.InputWarning) as caught:
        vaessl.locate("pretrained", "ping.wav", array=[(0, 0), (0.6, 0), (0, 0.8)])
    assert any("hears up to 14400 Hz" in str(warning.message) for warning in caught)
