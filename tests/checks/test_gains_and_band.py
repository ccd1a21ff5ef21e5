import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vaessl.checks.gains import GainsAndBand
from vaessl.engine.spectra.stft import FREQUENCIES_HZ


def top_hz(spectrum_db):
    return GainsAndBand.of(np.tile(spectrum_db, (2, 10, 1))).top_hz


@given(formant_hz=st.integers(300, 2000), db_an_octave=st.integers(6, 30))
def test_the_fall_above_a_vowels_formant_is_not_the_end_of_the_band(formant_hz, db_an_octave):
    assert top_hz(-db_an_octave * np.log2(FREQUENCIES_HZ / formant_hz).clip(0)) == 8000


@given(edge_hz=st.integers(800, 6900))
def test_a_steep_filter_ends_the_band_at_its_edge(edge_hz):
    assert top_hz(-40 * (edge_hz < FREQUENCIES_HZ)) == pytest.approx(edge_hz, abs=63)


def test_a_resamplers_roll_off_is_not_a_narrower_band():
    assert top_hz(-40 * (FREQUENCIES_HZ > 7400)) > 6800
