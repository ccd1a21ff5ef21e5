import numpy as np
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st
from support import plane_wave

from vaessl.engine.spectra.frames import Frames, compute_frames
from vaessl.engine.spectra.rumble import SECTIONS, high_pass
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.stft import FREQUENCIES_HZ, framed, stft
from vaessl.engine.spectra.windows import Windows, every_window

AUDIO = plane_wave(30, 10).astype(np.float32)
FRAMES = compute_frames(AUDIO)


def test_frames_agree_with_scipys_stft():
    taper = np.hamming(256)
    spectra = (
        scipy.signal.stft(AUDIO.T, window=taper, boundary=None, padded=False)[2][:, 1:]
        * taper.sum()
    )
    turn = np.exp(1j * FRAMES.phase[:, 0].astype(float)) / (spectra[1] / spectra[0]).T
    assert np.abs(np.angle(turn)).max() < 0.005
    np.testing.assert_allclose(
        FRAMES.level_db, 20 * np.log10(abs(spectra)).transpose(2, 0, 1), atol=0.1
    )


def test_stored_frames_give_the_spectra_of_their_audio_even_beside_an_empty_channel():
    audio = np.column_stack([0 * AUDIO[:, 0], AUDIO])
    heard, stored = Spectra.of(stft(audio)), Spectra.of(compute_frames(audio))
    np.testing.assert_allclose(stored.magnitude, heard.magnitude, rtol=0.005)
    pairs = [(0, 1), (1, 2)]
    np.testing.assert_allclose(stored.cross_phasors(pairs), heard.cross_phasors(pairs), atol=0.003)


@given(st.integers(1, 999))
def test_the_high_pass_is_scipys_wherever_the_audio_is_cut(cut):
    before, state = high_pass(AUDIO[:cut], np.zeros((8, 2)))
    found = np.concatenate([before, high_pass(AUDIO[cut:1000], state)[0]])
    designed = scipy.signal.sosfilt(SECTIONS, AUDIO[:1000].astype(float), axis=0)
    np.testing.assert_allclose(found, designed, atol=1e-9)


def test_the_mean_phase_of_a_plane_wave_is_its_delay():
    mean = every_window(FRAMES).mean_phasors().mean(axis=0)[0]
    expected = 2 * np.pi * FREQUENCIES_HZ * 0.08 * 0.5 / 343
    np.testing.assert_allclose(np.unwrap(np.angle(mean))[:-2], expected[:-2], atol=0.02)


@given(st.lists(st.integers(0, 5000), max_size=6))
def test_streaming_gives_the_frames_of_the_whole(cuts):
    blocks = map(stft, framed(np.split(AUDIO[:5000], sorted(cuts)), 16))
    streamed = Frames.join([Frames.of(block) for block in blocks])
    np.testing.assert_array_equal(streamed.phase, compute_frames(AUDIO[:5000]).phase)


@given(st.sets(st.integers(0, 1200), min_size=1, max_size=80), st.sampled_from([1, 4, 16]))
def test_blocks_and_sums_see_exactly_each_windows_frames(starts, stride):
    windows = Windows(FRAMES, np.unique(np.array(list(starts)) // stride * stride))
    direct = np.stack([FRAMES.phase[start : start + 32] for start in windows.starts]).astype(float)
    blocks = list(windows.blocks())
    np.testing.assert_array_equal(np.concatenate([b.gather().phase for b in blocks]), direct)
    sums = np.concatenate([b.sums(b.frames.phase[:, 0].astype(float)) for b in blocks])
    np.testing.assert_allclose(sums, direct.sum(axis=1)[:, 0], atol=1e-9)
