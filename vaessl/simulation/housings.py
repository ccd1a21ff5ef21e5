"""A device in a room: each image source is heard through its response to that direction."""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.fft

from vaessl.core import angles, sphere
from vaessl.core.array import Array, Point
from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.core.errors import InputError
from vaessl.io.sofa import read_sofa
from vaessl.simulation.fields import Directivity
from vaessl.simulation.images import high_passed, image_sources
from vaessl.simulation.scenarios.schema import SimulatedCase

_TAPS, _LEAD_SAMPLES = 256, 48
_HERTZ = scipy.fft.rfftfreq(_TAPS, 1 / SAMPLE_RATE_HZ)
# Echoes are gathered in cells of equal area, of about 15°. The direct sound is exact.
_COLUMNS, _ROWS = 24, 9
_CELLS = angles.direction(
    (np.arange(_COLUMNS) + 0.5) * 360 / _COLUMNS,
    np.degrees(np.arcsin((np.arange(_ROWS)[:, None] + 0.5) * 2 / _ROWS - 1)),
).reshape(-1, 3)
Housing = Callable[[np.ndarray], np.ndarray]
"""From unit vectors in the array's frame to spectra of shape (directions, microphones, _HERTZ)."""


def housing_of(kind: str | Path, array: Array) -> Housing:
    is_file = isinstance(kind, Path) and kind.is_file()
    return _remembered(kind, array, Path(kind).stat().st_mtime_ns if is_file else 0)


@functools.lru_cache(maxsize=2)
def _remembered(kind: str | Path, array: Array, changed_ns: int) -> Housing:
    """With the time in its key, a file that is replaced is read again."""
    return _measured(kind, array) if isinstance(kind, Path) else _rigid_sphere(array)


def housed_response(
    case: SimulatedCase, array: Array, source: Point, directivity: Directivity | None = None
) -> np.ndarray:
    """Shape (samples, microphones)."""
    assert case.housing
    housing = housing_of(case.housing, array)
    speed, turn_deg = array.speed_of_sound_m_s, -case.array_turn_deg
    images = image_sources(case.room_size_m, case.rt60_s, case.centre(), source, speed, directivity)
    direct_gain = images[1][middle := len(images[1]) // 2]
    ways_m, gains = (np.delete(each, middle, axis=0) for each in images)
    direct_m = angles.rotate(np.subtract(source, case.centre()), turn_deg)
    paths_m, range_m = np.linalg.norm(ways_m, axis=1), np.linalg.norm(direct_m)
    column = ((angles.azimuth_of(ways_m) + turn_deg) * _COLUMNS // 360).astype(int) % _COLUMNS
    row = np.minimum((ways_m[:, 2] / paths_m + 1) * _ROWS / 2, _ROWS - 1).astype(int)
    lags = np.rint((paths_m - range_m) / speed * SAMPLE_RATE_HZ).astype(int)
    length, by_cell = _echo_spectra(housing, case, array)
    is_kept = lags < length - _TAPS
    index = ((row * _COLUMNS + column) * length + lags)[is_kept]
    trains = np.bincount(index, (gains / paths_m)[is_kept], len(_CELLS) * length)
    echoes = scipy.fft.rfft(trains.astype(np.float32).reshape(len(_CELLS), length))
    direct = _spectra(housing, case, array, direct_m[None] / range_m, length)[0] / range_m
    direct *= direct_gain
    return high_passed(scipy.fft.irfft(np.einsum("df,dmf->mf", echoes, by_cell) + direct)).T


@functools.lru_cache(maxsize=1)
def _echo_spectra(housing: Housing, case: SimulatedCase, array: Array) -> tuple[int, np.ndarray]:
    length = 2 * scipy.fft.next_fast_len(round(case.rt60_s * SAMPLE_RATE_HZ / 2) + _TAPS)
    return length, _spectra(housing, case, array, _CELLS, length).astype(np.complex64)


def _spectra(
    housing: Housing, case: SimulatedCase, array: Array, ways: np.ndarray, length: int
) -> np.ndarray:
    nearer_s = ways @ case.displacements_m(array).T / array.speed_of_sound_m_s
    turns = np.exp(2j * np.pi * (nearer_s[..., None] - _LEAD_SAMPLES / SAMPLE_RATE_HZ) * _HERTZ)
    return scipy.fft.rfft(scipy.fft.irfft(housing(ways) * turns), length)


def _rigid_sphere(array: Array) -> Housing:
    if (centre_m := sphere.centre_of(array.centred_m)) is None:
        raise InputError(
            f"housing: the microphones lie on no sphere of up to {200 * sphere.MAX_RADIUS_M:g} cm. "
            "Choose another array, or leave the housing out."
        )
    points_m = array.centred_m - centre_m
    radii_m = np.linalg.norm(points_m, axis=1)
    ka = 2 * np.pi * _HERTZ * radii_m.mean() / array.speed_of_sound_m_s
    return lambda ways: sphere.pressure(ka, ways @ points_m.T / radii_m)


def _measured(path: Path, array: Array) -> Housing:
    """A head faces the pair's front, and gives each direction the nearest that was measured."""
    sofa = read_sofa(path)
    if not sofa.impulses.shape[1] == array.microphones == 2 or array.front_deg is None:
        raise InputError(f"housing: {path} must hold two ears, and the array must be a pair.")
    measured = sofa.sources_m / np.linalg.norm(sofa.sources_m, axis=1, keepdims=True)
    peaks = np.abs(sofa.impulses).argmax(axis=2) + sofa.delays
    times_s = np.arange(sofa.impulses.shape[2]) / sofa.rate_hz
    spectra = sofa.impulses @ np.exp(-2j * np.pi * np.outer(times_s, _HERTZ)).astype(np.complex64)
    spectra *= np.exp(-2j * np.pi * (sofa.delays - peaks.min())[..., None] / sofa.rate_hz * _HERTZ)
    # Files often name the ears the wrong way round. The second must hear the left first.
    if measured[:, 1] @ (peaks[:, 0] - peaks[:, 1]) < 0:
        spectra = spectra[:, ::-1]
    measured = angles.rotate(measured, array.front_deg)
    return lambda ways: spectra[(ways @ measured.T).argmax(axis=1)]
