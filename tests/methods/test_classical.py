import numpy as np
import pyroomacoustics
import pytest
from support import plane_wave

from vaessl import locate
from vaessl.geometry.array import Array
from vaessl.methods.registry import method_settings, method_type

GRID_DEG = np.arange(-90.0, 91, 5)


@pytest.mark.parametrize("method", ["srp-phat", "music"])
@pytest.mark.parametrize("azimuth", [-70, -15, 8, 45])
def test_a_plane_wave_is_found_at_its_angle(method, azimuth):
    (track,) = locate(method, plane_wave(azimuth), mic_spacing_m=0.08)
    assert track.azimuth_deg == pytest.approx(azimuth, abs=1)


@pytest.mark.parametrize(("method", "theirs"), [("srp-phat", "SRP"), ("music", "NormMUSIC")])
def test_each_reverberant_window_gets_the_doa_that_pyroomacoustics_picks(method, theirs, dataset):
    windows = dataset.windows("test").select(np.arange(0, 1335, 9))
    ours = method_type(method)(GRID_DEG, Array.pair(0.08), method_settings(method, {})).locate(
        windows
    )
    frames = windows.gather()
    spectra = (10 ** (frames.level_db.astype(float) / 20)).astype(complex)
    spectra[:, :, 1] *= np.exp(1j * frames.phase.astype(float))
    picked = []
    for window in np.pad(spectra, [(0, 0), (0, 0), (0, 0), (1, 0)]):
        reference = pyroomacoustics.doa.algorithms[theirs](
            np.array([[0, 0], [-0.04, 0.04]]), 16_000, 256, azimuth=np.radians(GRID_DEG)
        )
        reference.locate_sources(window.transpose(1, 2, 0))
        picked.append(GRID_DEG[reference.grid.values.argmax()])
    assert len(set(picked)) > 4
    assert ours.azimuth_deg.tolist() == picked
