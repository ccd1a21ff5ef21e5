import functools

import numpy as np
import pyroomacoustics
import pytest
from support import heard_by, plane_wave

from vaessl import locate
from vaessl.core.array import Array
from vaessl.core.presets import ARRAYS
from vaessl.engine.kernels import compiling
from vaessl.engine.spectra.frames import compute_frames
from vaessl.engine.spectra.windows import every_window
from vaessl.methods.classical import music
from vaessl.methods.registry import method_settings, method_type
from vaessl.simulation.clips import render_clips
from vaessl.simulation.scenarios.schema import SimulatedCase
from vaessl.simulation.simulation import simulated_responses


@pytest.mark.parametrize("method", ["srp-phat", "music"])
@pytest.mark.parametrize("azimuth", [-70, -15, 8, 45])
def test_a_plane_wave_is_found_at_its_angle(method, azimuth):
    (track,) = locate(method, plane_wave(azimuth), mic_spacing_m=0.08)
    assert track.azimuth_deg == pytest.approx(azimuth, abs=1)


@pytest.mark.parametrize("method", ["srp-phat", "music"])
@pytest.mark.parametrize(
    ("name", "azimuth", "reported"),
    [("respeaker-usb", 180, 180), ("respeaker-xvf3800", -113, -113), ("ps-eye", 140, 40)],
)
def test_an_array_hears_all_round_and_a_line_hears_its_front(method, name, azimuth, reported):
    (track,) = locate(method, heard_by(ARRAYS[name], azimuth), array=name)
    assert track.azimuth_deg == reported


@functools.cache
def reverberant(array):
    case = SimulatedCase(
        room_size_m=(4, 3.5, 2.5),
        rt60_s=0.3,
        random_positions=8,
        random_range_m=(1, 1.5),
        clips=1,
        seed=0,
    )
    clips = [audio for _, audio in render_clips(case, simulated_responses(case, array), None)]
    return every_window(compute_frames(np.concatenate(clips)), 11)


@pytest.mark.parametrize(
    "array", [Array.pair(0.08), ARRAYS["respeaker-usb"], ARRAYS["uma-8"]], ids=str
)
@pytest.mark.parametrize(("method", "theirs"), [("srp-phat", "SRP"), ("music", "NormMUSIC")])
def test_each_reverberant_window_gets_the_doa_that_pyroomacoustics_picks(method, theirs, array):
    windows, grid_deg = reverberant(array), array.azimuths_deg(5)
    ours = method_type(method)(grid_deg, array, method_settings(method, {})).locate(windows)
    frames = windows.gather()
    spectra = (10 ** (frames.level_db.astype(float) / 20)).astype(complex)
    spectra[:, :, 1:] *= np.exp(1j * frames.phase.astype(float))
    picked = []
    for window in np.pad(spectra, [(0, 0), (0, 0), (0, 0), (1, 0)]):
        reference = pyroomacoustics.doa.algorithms[theirs](
            np.array(array.positions_m).T[:2], 16_000, 256, azimuth=np.radians(grid_deg)
        )
        reference.locate_sources(window.transpose(1, 2, 0))
        picked.append(grid_deg[reference.grid.values.argmax()])
    assert len(set(picked)) > 4
    assert ours.azimuth_deg.tolist() == picked


def test_music_gives_the_same_without_a_compiler(monkeypatch):
    array = ARRAYS["respeaker-usb"]
    localizer = music.Music(array.azimuths_deg(5), array, method_settings("music", {}))
    usual = localizer.locate(reverberant(array))
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setattr(music, "compiled", compiling.compiled.__wrapped__)
    plain = localizer.locate(reverberant(array))
    assert plain.azimuth_deg.tolist() == usual.azimuth_deg.tolist()
    np.testing.assert_allclose(plain.confidence, usual.confidence, atol=1e-3)
