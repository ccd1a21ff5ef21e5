"""What the activity's head knows of a window. No cue depends on the level, or on a direction.

A talker rises above the noise floor, which is each band's least power nearby (Martin, 2001), and
gives the likelihood map a peak. Babble rises above its floor too, but not above its usual level. A
steady source makes the quiet windows more coherent than a diffuse field would.
Levels are in bels. These numbers belong to the shipped weights, and cannot be tuned without them.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from vaessl.core.array import Array
from vaessl.engine.buffers import Sliding, nearby_sums
from vaessl.engine.record import BANDS, NOTHING, Cued, Mapped, in_context
from vaessl.engine.spectra.coherence import BRIEF_OR_NARROW, diffuse_range
from vaessl.engine.spectra.stft import BINS
from vaessl.engine.tuning import Background, GateTuning

CUES = 51
_RANKS = [-1, -2, -6, -16]
"""The bands that stand for all, once they are sorted."""
_ECHO_WINDOWS, _MOST_BELS = 5, 5


class ActivityCues:
    def __init__(self, array: Array, lookahead: int, has_peaks: bool) -> None:
        """With `has_peaks`, the maps show where a source sounds."""
        self.lookahead, self.has_peaks = lookahead, has_peaks
        self.diffuse = [each.ravel() for each in diffuse_range(array, tuple(array.pairs))]
        size, count = array.aperture_in_air_m / 0.1, min(array.microphones, 7) / 3
        self.constants = np.array([math.log(size), math.log(count), has_peaks, not lookahead])

    def added_to(self, blocks: Iterable[Mapped]) -> Iterator[Cued]:
        nearby = [nearby_sums(self.lookahead)]
        for heard, (sums,) in in_context(self._with_levels(blocks), nearby, _quiet_rows):
            weight, squares, windows, rise, peak = sums[:, -5:].real.T[..., None]
            quiet = sums[:, :-5] / (weight + np.float32(1e-6))
            heard.unmasked = self.beyond_diffuse(quiet)
            uneven = _by_band(heard.unmasked)
            of_the_quiet = (
                np.log10(np.sort(uneven)[:, _RANKS] + 1e-3),
                np.log10(_means(uneven, _by_band(quiet)) + 1e-3),
                np.log1p(weight**2 / (squares + 1e-9)),
                np.log10(weight / windows + 0.01),
                rise / windows,
                peak / windows,
                self.constants + 0 * windows,
            )
            heard.activity_cues = np.concatenate([heard.activity_cues, *of_the_quiet], axis=1)
            yield heard

    def beyond_diffuse(self, mean_phasors: np.ndarray) -> np.ndarray:
        """Of shape (windows, pairs × bins), less the real part that a diffuse field could give."""
        low, high = self.diffuse
        return mean_phasors - np.minimum(np.maximum(mean_phasors.real, low), high)

    def _with_levels(self, blocks: Iterable[Mapped]) -> Iterator[Cued]:
        lookahead = self.lookahead
        spans = [Sliding(each, Background.STRIDES, lookahead) for each in (np.maximum, np.add)]
        spans += [Sliding(np.maximum, _ECHO_WINDOWS, 0), nearby_sums(lookahead)]
        for heard, (most, sums, just_now, nearby) in in_context(blocks, spans, self._level_rows):
            factor = np.where(heard.coherence, _bandwidth_factor(nearby), np.nan)
            total, levels = heard.power.sum(axis=1, keepdims=True), np.log10(heard.halves)
            # Amid digital silence there is no floor, and any sound rises as far as can be.
            floor = np.where(most[:, 2:] > 0, -np.log10(most[:, 2:] + 1e-38), -np.inf)
            means = sums[:, 1:] / np.maximum(windows := sums[:, :1], 1)
            usual = np.where(windows, means[:, 1:], levels[:, 1] - _MOST_BELS)
            softer, louder = levels.swapaxes(0, 1)
            # Quick bursts fill both halves of a window alike, but show in its onsets.
            sudden = np.log10(heard.onset_power.mean(axis=1) / heard.halves.sum(axis=1)) + 1
            rises = louder - floor, softer - floor, louder - usual, usual - floor, louder - softer
            by_band = np.minimum(np.stack([*rises, sudden], axis=1), _MOST_BELS)
            ranked = np.arcsinh(2 * np.sort(by_band)[..., _RANKS]).reshape(len(heard), -1)
            below = np.log10(np.column_stack([most[:, 0], just_now]) / total)
            cues = np.column_stack(
                [
                    *(self._peaks(heard), most[:, 1], means[:, 0], ranked, below[:, 1]),
                    *self._coherence_cues(heard, np.maximum(by_band[:, 0] - 0.3, 0.01) ** 2),
                    *(np.log1p(windows), np.nan_to_num(factor)),
                    heard.coherence == BRIEF_OR_NARROW,
                ]
            )
            yield Cued.after(
                heard,
                activity_cues=cues,
                confidence_factor=factor,
                rise_db=10 * np.sort(by_band[:, 0])[:, -2],
                below_loudest_db=10 * below[:, 0],
                **dict.fromkeys(("unmasked", "power", "halves"), NOTHING),
            )

    def _level_rows(self, heard: Mapped) -> tuple[np.ndarray, ...]:
        total, peaks = heard.power.sum(axis=1, keepdims=True), self._peaks(heard)
        is_whole = ~heard.is_cut  # Digital silence must not be the floor.
        own = np.concatenate([1 + 0 * peaks, peaks, np.log10(heard.halves).mean(axis=1)], axis=1)
        extremes = np.concatenate([total, peaks, is_whole / heard.halves[:, 0]], axis=1)
        return extremes, own * is_whole, total, heard.power

    def _peaks(self, heard: Mapped) -> np.ndarray:
        if not self.has_peaks:
            return np.zeros((len(heard), 1), np.float32)
        return np.log1p(np.maximum(heard.maps.max(axis=1) - heard.maps.mean(axis=1), 0))[:, None]

    def _coherence_cues(self, heard: Mapped, risen: np.ndarray) -> list[np.ndarray]:
        """Over all bands, and over those that have risen."""
        phasors = heard.mean_phasors, self.beyond_diffuse(heard.mean_phasors), heard.onset_sums
        each = np.stack([_by_band(own) for own in phasors], axis=1)
        in_risen = (each @ risen[..., None])[..., 0] / risen.sum(axis=1, keepdims=True)
        return [np.log10(each.mean(axis=2) + 1e-3), np.log10(in_risen + 1e-3)]


def _quiet_rows(heard: Cued) -> list[np.ndarray]:
    """A window weighs the less, the further it rises."""
    weight, peak = 1 / (1 + 10 ** (0.3 * (heard.rise_db - 6))), heard.activity_cues[:, 0]
    weight *= heard.coherence > 0
    others = np.array([weight, weight**2, 1 + 0 * weight, np.arcsinh(heard.rise_db / 5), peak]).T
    return [np.concatenate([heard.mean_phasors * weight[:, None], others], 1, dtype=np.complex64)]


def _by_band(phasors: np.ndarray) -> np.ndarray:
    """Their mean square, over the pairs and each band's bins."""
    parts = phasors.view(np.float32).reshape(len(phasors), -1, BANDS, 2 * BINS // BANDS)
    return np.einsum("wpbf,wpbf->wb", parts, parts) * (BANDS / phasors.shape[1])


def _means(*by_band: np.ndarray) -> np.ndarray:
    return np.array(by_band).mean(axis=2).T


def _bandwidth_factor(power: np.ndarray) -> np.ndarray:
    gate, level_db = GateTuning, 10 * np.log10(np.sort(power) + 1e-30)
    peak, median = level_db[:, -1], (level_db[:, BINS // 2 - 1] + level_db[:, BINS // 2]) / 2
    floor = np.maximum(peak - gate.FILLED_BELOW_PEAK_DB, median + gate.FILLED_ABOVE_MEDIAN_DB)
    filled = np.where(peak < median + gate.PEAKY_DB, BINS, (level_db > floor[:, None]).sum(axis=1))
    return np.interp(filled, [gate.NARROW_BINS, gate.WIDE_BINS], [gate.NARROW_CONFIDENCE, 1])
