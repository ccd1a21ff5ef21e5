from pathlib import Path

import numpy as np
import pytest
import scipy.signal
import sofar
import soundfile

from vaessl import InputError, InputWarning
from vaessl.core.array import Array
from vaessl.simulation.clips import Surroundings, render_clips
from vaessl.simulation.responses import Response, measured_responses, measured_rt60_s
from vaessl.simulation.scenarios.schema import SimulatedCase, SyntheticCase
from vaessl.simulation.simulation import simulated_responses
from vaessl.simulation.speech import SpeechCorpus


def test_sound_from_positive_azimuth_reaches_the_second_microphone_first():
    case = SimulatedCase(room_size_m=(6, 6, 3), rt60_s=0.15, azimuths_deg=(90,), seed=0)
    (response,) = simulated_responses(case, Array.pair(0.343))
    first, second = np.abs(response.samples).argmax(axis=0)
    assert first - second == 16  # 0.343 m is one millisecond.


def test_the_measured_rt60_of_an_exponential_decay_is_its_own():
    time_s = np.arange(24_000)[:, None] / 16_000
    decay = np.random.default_rng(0).standard_normal((24_000, 2)) * 10 ** (-3 * time_s / 0.4)
    assert measured_rt60_s([Response(0, decay)]) == pytest.approx(0.4, rel=0.05)


def test_clips_have_the_stated_noise():
    ((_, audio),) = render_clips(
        SyntheticCase(clips=1, seed=0), [Response(0, np.ones((1, 2)))], None
    )
    noise_power = np.var(audio[:, 0] - audio[:, 1]) / 2
    assert len(audio) == 15_500
    assert 10 * np.log10(audio.var() / noise_power) == pytest.approx(20, abs=0.3)


def test_each_off_design_key_does_what_it_says():
    def clip(**keys):
        click, case = (
            Response(0, np.ones((1, 2))),
            SyntheticCase(clips=1, seed=0, snr_db=120, **keys),
        )
        others = Surroundings(Array.pair(0.08), Response(0, np.array([[1.0, -1]])))
        return next(render_clips(case, [click], None, others))[1]

    plain = clip()
    np.testing.assert_allclose(clip(channel_gains_db=[0, -20]), plain * [1, 0.1], rtol=1e-5)
    fan = clip(interferer_db=-6) - plain
    assert fan.std() / plain.std() == pytest.approx(0.501, abs=0.01)
    np.testing.assert_allclose(fan[:, 0], -fan[:, 1], atol=1e-5)
    diffuse = clip(diffuse_db=-6) - plain
    assert diffuse.std() / plain.std() == pytest.approx(0.501, abs=0.01)
    hertz, coherence = scipy.signal.coherence(*diffuse.T, 16_000, nperseg=64, detrend=False)
    np.testing.assert_allclose(coherence, np.sinc(2 * hertz * 0.08 / 343) ** 2, atol=0.07)
    hertz, power = scipy.signal.welch(clip(band_limit_hz=3000)[:, 0], 16_000)
    assert power[hertz > 3800].max() < 1e-4 * power[hertz < 2500].min()
    energy = clip(source="claps")[:, 0] ** 2
    assert energy[1900:2220].sum() > 0.999 * energy.sum()


def test_speakers_are_kept_apart_and_pauses_are_not_drawn():
    for speaker in range(1, 9):  # Each speaks as a constant that tells who it is.
        for take in "ab":
            voice = np.full(24_000, 0.5 + speaker / 100)
            soundfile.write(f"{speaker}-{take}.wav", np.append(voice, np.zeros(40_000)), 16_000)
    corpus, heard = SpeechCorpus(Path()), {}
    for role in ("train", "validation", "test"):
        clips = corpus.draw(role, 200, 16_000, np.random.default_rng(0))
        heard[role] = set(np.round(clips.max(axis=1), 2))
        assert np.sqrt(np.mean(clips**2, axis=1)).min() >= 0.6 * 0.545 * np.sqrt(24 / 64) - 1e-3
    assert sum(map(len, heard.values())) == len(set.union(*heard.values())) == 8


def test_too_few_speakers_are_refused():
    soundfile.write("7-a.wav", np.ones(100), 16_000)
    with pytest.raises(InputError, match="1 speaker"):
        SpeechCorpus(Path())


def test_a_standard_sofa_file_is_turned_to_our_convention():
    sofa = sofar.Sofa("SimpleFreeFieldHRIR")
    sofa.SourcePosition = [[30, 0, 1], [300, 0, 1], [180, 0, 1]]  # Left, right, behind.
    impulses = np.zeros((3, 2, 64))
    impulses[:, 0, 20] = impulses[0, 1, 24] = impulses[1, 1, 13] = impulses[2, 1, 20] = 1
    sofa.Data_IR, sofa.Data_SamplingRate = impulses, 16_000
    sofar.write_sofa("head.sofa", sofa)
    with pytest.warns(InputWarning, match="left out 1"):
        responses = measured_responses(Path("head.sofa"), 2, Array.pair(0.18))
    assert [response.azimuth_deg for response in responses] == [-30, 60]


def test_surreys_sofa_file_agrees_with_its_wav_files(public_data):
    names = "surrey/sofa/UniS_Room_A_BRIR_16k.sofa", "surrey/room_a/responses.csv"
    sofa, wav = (
        {r.azimuth_deg: r.samples for r in measured_responses(public_data / n, 2, Array.pair(0.18))}
        for n in names
    )
    assert sofa.keys() == wav.keys()
    for azimuth in (-70, 25):
        assert np.corrcoef(sofa[azimuth][:2000].ravel(), wav[azimuth][:2000].ravel())[0, 1] > 0.99
