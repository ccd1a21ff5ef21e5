"""What the head knows of a source. No cue depends on the level, or on which way is north.

Most come from the residual: the source's masked sums, less the phase of its estimated direction.
If the estimate is right and the array is as stated, that is real in every pair and band. An echo
that comes close behind the direct sound, or a housing, turns each band another way, however much
sound there is. These numbers belong to the shipped weights, and cannot be tuned without them.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from vaessl.core import angles
from vaessl.engine.interface import LikelihoodMaps, MapSource
from vaessl.engine.kernels.calling import Kernels, fastest, memory, packed, singles
from vaessl.engine.record import BANDS, NOTHING, Described, Tracked, delayed, with_nearby
from vaessl.engine.spectra.spectra import unit_rows
from vaessl.engine.spectra.stft import BINS, FREQUENCIES_HZ
from vaessl.engine.tuning import Tracking

_OF_A_WINDOW = "strength", "turn", "certainty", "rise", "below_loudest", "weight"
_EACH_OCTAVE = "below_1_khz", "1_to_2_khz", "2_to_4_khz", "above_4_khz"
_PARTS_OF_CUES: dict[str, tuple[str, ...]] = {
    "window": _OF_A_WINDOW,
    **dict.fromkeys(["is_steady", "windows", "nats"], ()),
    "nearby": _OF_A_WINDOW,
    "by_nats": ("rise", "below_loudest"),
    "unmasked_share": _EACH_OCTAVE,
    "shadow": (*_EACH_OCTAVE[1:], "spread"),
    **dict.fromkeys(["onset_agreement", "onset_turn"], _EACH_OCTAVE),
    **dict.fromkeys(["onset_turn_in_all", "turn_in_all"], ()),
    **dict.fromkeys(["octave_nats", "agreement", "turn", "scale"], _EACH_OCTAVE),
    **dict.fromkeys(["lateness", "latest_pair", "worst_pair", "stiffness", "sensitivity"], ()),
    "rival": ("peak_ratio", "peak_gap", "side_ratio", "side_gap"),
    **dict.fromkeys(["map_beyond_residual", "elevation"], ()),
    "setting": ("size", "microphones", "line", "tilted", "lasting_maps", "several", "live"),
}
CUE_NAMES = [
    f"{name}/{part}".rstrip("/") for name, parts in _PARTS_OF_CUES.items() for part in parts or [""]
]
"""In the order in which the heads take them."""
CUES = len(CUE_NAMES)
_Named = dict[str, np.ndarray]
_IN_A_BAND = np.ones(BINS // BANDS, np.complex64)
TURNS = (2 * np.pi * FREQUENCIES_HZ.reshape(BANDS, -1).mean(axis=1)).astype(np.float32)
_OCTAVES = np.repeat(np.eye(4, dtype=np.float32), BANDS // np.array([8, 8, 4, 2]), axis=0)
"""Adds up the bands below 1 kHz, and those of each octave above."""
_AROUND_DEG = np.arange(-180, 180, 2)


class _Sums(NamedTuple):
    """What adds up over a source's windows. Each has a row for each report of a source."""

    windows: np.ndarray
    nats: np.ndarray
    of_a_window: np.ndarray
    """Its nats, how far it would move the azimuth, the tracker's certainty, levels and weight."""
    levels_by_nats: np.ndarray
    unmasked: np.ndarray
    """In each octave, the share of all the sound that comes from there."""
    weights: np.ndarray
    balances: np.ndarray
    """Each microphone's level against their mean, times the weight of that octave."""
    maps: np.ndarray
    residuals: np.ndarray
    """Of the masked sums, and then of the plain onsets."""
    slopes: np.ndarray
    """As `_slopes` gives them. Only a report's own are used, and not their sum."""


class Cues:
    def __init__(
        self, localizer: MapSource, maps: LikelihoodMaps, most: int, lookahead: int
    ) -> None:
        array = self.array = localizer.array
        self.beams, self.lookahead = maps.beams, lookahead
        self.heeds_shadows = not localizer.knows_its_housing
        self.delay_s = array.aperture_m / array.speed_of_sound_m_s
        self.constants = np.array(
            [
                *(math.log(self.delay_s * 4000), math.log(min(array.microphones, 7) / 3)),
                *(array.front_deg is not None, not array.is_level, maps.shows_activity),
                *(most > 1, lookahead == 0),
            ]
        )
        self._ends: list[int] = []

    def added_to(self, blocks: Iterable[Tracked]) -> Iterator[Described]:
        for heard, is_there, own, nearby in with_nearby(blocks, self._rows_of, self.lookahead):
            cues = np.zeros((*is_there.shape, CUES), np.float32)
            if is_there.any():
                parts = self._parts(own)
                sums = self._parts(nearby)._replace(slopes=parts.slopes)
                named = self._of_nearby(sums, directions_of(heard, is_there))
                named |= {"window": parts.of_a_window, "is_steady": heard.found.steady[is_there]}
                cues[is_there] = np.column_stack([named[name] for name in _PARTS_OF_CUES])
            yield Described.after(heard, cues=cues)

    def undoing(self, directions_deg: np.ndarray) -> np.ndarray:
        """The conjugate steering vectors."""
        return unit_rows(-self.beams.pair_phase(directions_deg).astype("f4")).view(np.complex64)

    def _rows_of(self, heard: Tracked, is_there: np.ndarray) -> np.ndarray:
        parts = [part.reshape(len(part), -1) for part in self._sums_of(heard, is_there)]
        self._ends = self._ends or [0, *accumulate(part.shape[1] for part in parts)]
        return np.concatenate(parts, axis=1, dtype=np.float32)

    def _parts(self, rows: np.ndarray) -> _Sums:
        return _Sums(*(rows[:, start:stop] for start, stop in pairwise(self._ends)))

    def _sums_of(self, heard: Tracked, is_there: np.ndarray) -> _Sums:
        windows, directions_deg = np.nonzero(is_there)[0], directions_of(heard, is_there)
        undo, sums = self.undoing(directions_deg), heard.sums[is_there].view(np.complex64)
        residual, of_onsets, unmasked = (
            ((each * undo).reshape(-1, len(_IN_A_BAND)) @ _IN_A_BAND).reshape(len(undo), -1, BANDS)
            for each in (sums, heard.onset_sums[windows], heard.mean_phasors[windows])
        )
        by_band = np.maximum(residual.real.sum(axis=1), 0)
        nats, weights = by_band.sum(axis=1), np.sqrt(by_band)
        slopes = self._slopes(directions_deg)
        lead, stiffness = _fit(residual, slopes[:, 0])
        turn = np.log1p(np.abs(lead.sum(axis=1) / (stiffness.sum(axis=1) + 0.01)))
        certainty = -np.log(1.0001 - heard.found.confidence[is_there])
        rise = heard.rise_db[windows] / 10
        below = np.minimum(heard.below_loudest_db[windows], 40) / 10
        levels, strength = np.log(heard.onset_power[windows]), np.log1p(nats)
        return _Sums(
            np.ones(len(nats)),
            nats,
            np.array([strength, turn * strength, certainty, rise, below, heard.weight[windows]]).T,
            np.array([rise * nats, below * nats]).T,
            unmasked.real.mean(axis=1) @ _OCTAVES / _OCTAVES.sum(axis=0) / len(_IN_A_BAND),
            weights @ _OCTAVES,
            (levels - levels.mean(axis=1, keepdims=True)) * weights[:, None] @ _OCTAVES,
            self._around(heard.maps[windows], directions_deg[:, 0]),
            np.concatenate([residual, of_onsets], axis=1).view(np.float32),
            slopes,
        )

    def _around(self, maps: np.ndarray, azimuth_deg: np.ndarray) -> np.ndarray:
        """The maps, with each one's source in the middle. Behind a line they are at their mean."""
        padded = np.zeros((len(maps), 360), np.float32)
        padded[:, : maps.shape[1]] = maps - maps.mean(axis=1, keepdims=True)
        places = angles.whole_degrees(azimuth_deg - self.array.arc_deg[0])
        return padded[np.arange(len(maps))[:, None], (places[:, None] + _AROUND_DEG) % 360]

    def _of_nearby(self, sums: _Sums, directions_deg: np.ndarray) -> _Named:
        windows, count = sums.windows, len(sums.windows)
        both = (sums.residuals / windows).view(np.complex64).reshape(count, 2, -1, BANDS)
        balances = sums.balances.reshape(count, self.array.microphones, -1)
        shadows = self._shadows(balances, sums.weights[:, None], directions_deg)
        at_the_source = np.maximum(sums.maps[:, len(_AROUND_DEG) // 2], 0)
        return self._misfits(both[:, 0], both[:, 1] / both.shape[2], sums.slopes) | {
            "windows": np.log(windows),
            "nats": np.log1p(sums.nats),
            "nearby": sums.of_a_window / windows,
            "by_nats": sums.levels_by_nats / (sums.nats + 0.1),
            "unmasked_share": sums.unmasked / windows,
            "shadow": shadows * self.heeds_shadows,
            "rival": np.column_stack(_rivals(sums.maps / windows)),
            # The map exceeds the residual where it has found the array to lie on a sphere.
            "map_beyond_residual": np.log1p(at_the_source) - np.log1p(sums.nats[:, 0]),
            "elevation": np.abs(directions_deg[:, 1]) / 30,
            "setting": self.constants + 0 * windows,
        }

    def _misfits(self, residual: np.ndarray, of_onsets: np.ndarray, delays_s: np.ndarray) -> _Named:
        """How far each octave would move the azimuth or scale the array, and each pair is out."""
        size, (slopes, tdoas_s) = np.abs(residual), np.hsplit(delays_s, 2)
        (lead, stiffness), (excess, length) = _fit(residual, slopes), _fit(residual, tdoas_s)
        nats, mass = residual.real.sum(axis=1) @ _OCTAVES, size.sum(axis=1) @ _OCTAVES
        late_s = residual.imag @ TURNS / (size @ TURNS**2 + 2e6)
        sensitivity = np.sqrt(np.mean(slopes**2, axis=1)) + self.delay_s * 1e-4
        by_pair = residual.real.sum(axis=2) / (size.sum(axis=2) + 0.02)
        onset_lead, onset_stiffness = _fit(of_onsets, slopes)
        agreed, all_of_them = (
            each.sum(axis=1) @ _OCTAVES for each in (of_onsets.real, np.abs(of_onsets))
        )
        return {
            "onset_agreement": agreed / (all_of_them + 0.5),
            "onset_turn": np.log1p(np.abs(onset_lead) / (onset_stiffness + 0.002)),
            "onset_turn_in_all": np.log1p(
                np.abs(onset_lead.sum(axis=1)) / (onset_stiffness.sum(axis=1) + 0.002)
            ),
            "turn_in_all": np.log1p(np.abs(lead.sum(axis=1)) / (stiffness.sum(axis=1) + 5e-4)),
            "octave_nats": np.arcsinh(nats),
            "agreement": nats / (mass + 0.05),
            "turn": np.log1p(np.abs(lead) / (stiffness + 5e-4)),
            "scale": np.arcsinh(20 * excess / (length + 0.7)),
            "lateness": np.log1p(np.sqrt(np.mean(late_s**2, axis=1)) / sensitivity),
            "latest_pair": np.log1p(1e6 * np.abs(late_s).max(axis=1)),
            "worst_pair": np.log(1.01 - by_pair.min(axis=1)),
            "stiffness": np.log(stiffness.sum(axis=1) + 5e-4),
            "sensitivity": np.log(sensitivity / self.delay_s * 100),
        }

    def _shadows(
        self, levels: np.ndarray, weights: np.ndarray, directions_deg: np.ndarray
    ) -> np.ndarray:
        """A gain is the same in all octaves, but a housing shades its far side in the high ones."""
        gains = levels.sum(axis=2, keepdims=True) / (weights.sum(axis=2, keepdims=True) + 1e-9)
        departures = (levels - gains * weights) / (weights + 2)
        array, spread = self.array, np.sqrt(np.mean(departures**2, axis=(1, 2)))
        nearer = angles.direction(*directions_deg.T) @ array.centred_m.T / array.aperture_m
        shaded = (nearer[:, None] @ departures)[:, 0] * (4 / array.microphones)
        return np.arcsinh(2 * np.column_stack([shaded[:, 1:] - shaded[:, :1], spread]))

    def _slopes(self, directions_deg: np.ndarray) -> np.ndarray:
        """By how many seconds each pair's TDOA grows with a degree of azimuth; and the TDOAs."""
        azimuth_deg, elevation_deg = directions_deg.T
        both_deg = np.array([azimuth_deg + 0.5, azimuth_deg - 0.5])
        ahead_s, behind_s = self.array.tdoas_s(self.array.pairs, both_deg, elevation_deg)
        return np.stack([ahead_s - behind_s, (ahead_s + behind_s) / 2], axis=1)


def directions_of(heard: Tracked, is_there: np.ndarray) -> np.ndarray:
    """A line has no elevation, and takes its sources to be level."""
    found = heard.found
    return np.array([found.azimuth_deg[is_there], np.nan_to_num(found.elevation_deg[is_there])]).T


def _rivals(maps: np.ndarray) -> list[np.ndarray]:
    """How high the map rises at any other peak, and just to either side, against the source."""
    middle = maps.shape[1] // 2
    own = np.maximum(maps[:, middle], 0) + 0.1
    is_peak = (maps[:, 1:-1] > maps[:, :-2]) & (maps[:, 1:-1] >= maps[:, 2:])
    is_peak[:, middle - 3 : middle + 2] = False
    others = (maps[:, 1:-1] * is_peak).max(axis=1), maps[:, [middle - 4, middle + 4]].max(axis=1)
    return [cue for each in others for cue in (np.minimum(each / own, 2), np.arcsinh(own - each))]


def _fit(residual: np.ndarray, delays_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each octave, two sums whose ratio is the multiple of these delays that fits best."""
    first = (delays_s[:, None] @ residual.imag)[:, 0] * TURNS
    second = (delays_s[:, None] ** 2 @ np.abs(residual))[:, 0] * TURNS**2
    return first @ _OCTAVES, second @ _OCTAVES


def with_cues(blocks: Iterable[Tracked], cues: Cues, most: int) -> Iterator[Described]:
    return fastest("confidence_cues.c", _in_c, _in_numpy, BANDS=BANDS, CUES=CUES)(
        blocks, cues, most
    )


def _in_numpy(blocks: Iterable[Tracked], cues: Cues, most: int) -> Iterator[Described]:
    return cues.added_to(blocks)


def _in_c(
    kernels: Kernels, blocks: Iterable[Tracked], cues: Cues, most: int
) -> Iterator[Described]:
    def add(heard: Tracked) -> list[np.ndarray]:
        rows = np.empty((len(heard) or Tracking.REACH_WINDOWS, most * CUES), np.float32)
        found, undo = heard.found, NOTHING
        if is_learned and (is_there := ~np.isnan(found.azimuth_deg)).any():
            undo = cues.undoing(directions_of(heard, is_there))
        done = kernels.add(
            count=len(heard),
            **sizes,
            past=past,
            array=known,
            learned=len(undo),
            undo=undo,
            found=np.array([*found[:3], found.steady]),
            levels=singles([heard.rise_db, heard.below_loudest_db, heard.weight]),
            masked=singles(heard.sums),
            onsets=heard.onset_sums,
            mean=heard.mean_phasors,
            onset_power=heard.onset_power,
            maps=singles(heard.maps),
            cues=rows,
        )
        return [rows[:done]]

    array, is_learned = cues.array, not cues.beams.is_as_stated
    sizes = {"most": most, "microphones": array.microphones, "pairs": len(array.pairs)}
    sizes["azimuths"], width = len(array.arc_deg), kernels.row_width(pairs=len(array.pairs))
    past = memory(kernels.memory_bytes(most=most, width=width), 0)
    kernels.start(past=past, most=most, width=width, lookahead=cues.lookahead)
    known = packed(
        (array.microphones, len(array.pairs), len(array.arc_deg), array.arc_deg[0]),
        *(cues.delay_s, cues.heeds_shadows, cues.constants, TURNS, FREQUENCIES_HZ[0]),
        array.centred_m / array.aperture_m,
        array.baselines_m(array.pairs) / array.speed_of_sound_m_s,
    )
    for heard, (rows,) in delayed(blocks, add):
        yield Described.after(heard, cues=rows.reshape(len(heard), most, CUES))
