"""The response of `pyroomacoustics.ShoeBox`, bit for bit, in a fraction of the time.

Most of ShoeBox's time goes into an object for each image source. Images form a lattice, so here
their distances come from one short table an axis. pyroomacoustics still builds the response.
It takes a second to load, and so is imported only for a room that is not yet stored.
"""

import functools
import math

import numpy as np

from vaessl.core.array import Point
from vaessl.core.conventions import SAMPLE_RATE_HZ, SPEED_OF_SOUND_M_S
from vaessl.simulation.fields import Directivity


@functools.lru_cache(maxsize=1500)  # Cases, and moving sources, often share their places.
def shoebox_response(
    size_m: Point,
    rt60_s: float,
    microphone: Point,
    source: Point,
    speed_m_s: float = SPEED_OF_SOUND_M_S,
    directivity: Directivity | None = None,
) -> np.ndarray:
    from pyroomacoustics import constants, libroom

    cells, is_reached, gains = _lattice(size_m, rt60_s, speed_m_s)
    if directivity:
        _, gains = image_sources(size_m, rt60_s, microphone, source, speed_m_s, directivity)
    x, y, z = _along_the_axes(cells, size_m, source, microphone) ** 2
    distance_m = np.sqrt(
        np.concatenate([(x + y[:, None])[plane] + z[n] for n, plane in enumerate(is_reached)])
    )
    taps = constants.get("frac_delay_length")
    time_s = distance_m / speed_m_s + taps // 2 / SAMPLE_RATE_HZ
    response = np.zeros(math.ceil(time_s.max() * SAMPLE_RATE_HZ + taps // 2 + 1) + 1, np.float32)
    options = map(constants.get, ("sinc_lut_granularity", "num_threads"))
    libroom.rir_builder(
        response, _single(time_s), _single(gains / distance_m), SAMPLE_RATE_HZ, taps, *options
    )
    return high_passed(response)


def image_sources(
    size_m: Point,
    rt60_s: float,
    listener: Point,
    source: Point,
    speed_m_s: float,
    directivity: Directivity | None,
) -> tuple[np.ndarray, np.ndarray]:
    """The way from the listener to each, of shape (images, 3), and its gain.

    The source itself is in the middle.
    """
    cells, is_reached, gains = _lattice(size_m, rt60_s, speed_m_s)
    ways_m, rows = _along_the_axes(cells, size_m, source, listener), np.nonzero(is_reached)[::-1]

    def each(by_axis: np.ndarray) -> np.ndarray:
        return np.column_stack([own[row] for own, row in zip(by_axis, rows, strict=True)])

    if directivity:  # Each reflection mirrors the way in which the sound left the source.
        gains = gains * directivity.gains(each(np.where(cells % 2, ways_m, -ways_m)))
    return each(ways_m), gains


def high_passed(response: np.ndarray) -> np.ndarray:
    """The images all have one sign, and would add up to an offset."""
    from pyroomacoustics import constants
    from pyroomacoustics.utilities import design_highpass_filter_sos
    from scipy.signal import sosfiltfilt

    high_pass = design_highpass_filter_sos(
        SAMPLE_RATE_HZ, constants.get("rir_hpf_fc"), **constants.get("rir_hpf_kwargs")
    )
    return _single(sosfiltfilt(high_pass, response))


def _along_the_axes(cells: np.ndarray, size_m: Point, source: Point, listener: Point) -> np.ndarray:
    return np.array(
        [
            cells * side + np.where(cells % 2, side - at, at) - np.float64(heard_at)
            for side, at, heard_at in zip(_single(size_m), _single(source), listener, strict=True)
        ]
    )


@functools.lru_cache(maxsize=1)
def _lattice(
    size_m: Point, rt60_s: float, speed_m_s: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mirrored rooms along an axis, those (z, y, x) within the order, and their gains."""
    from pyroomacoustics import inverse_sabine

    absorption, order = inverse_sabine(rt60_s, size_m, speed_m_s)
    cells: np.ndarray = np.arange(-order, order + 1, dtype=np.int16)
    is_reached = abs(cells[:, None, None]) + abs(cells[:, None]) + abs(cells) <= order
    powers = np.cumprod(_single([1, *[np.sqrt(1 - np.float32(absorption))] * order]))
    near, far = powers[abs(cells // 2)], powers[abs((cells + 1) // 2)]
    in_plane = near * far * near[:, None] * far[:, None]
    gains = [in_plane[plane] * near[n] * far[n] for n, plane in enumerate(is_reached)]
    return _single(cells), is_reached, np.concatenate(gains)


def _single(values: object) -> np.ndarray:
    return np.asarray(values, np.float32)
