"""The activity and its cues through `activity.c`."""

from collections.abc import Iterable, Iterator

import numpy as np

from vaessl.engine.activity.cues import ActivityCues
from vaessl.engine.head import Head, parts_of
from vaessl.engine.kernels.calling import Kernels, memory, packed, singles
from vaessl.engine.record import NOTHING, Heard, delayed
from vaessl.engine.spectra.stft import BINS
from vaessl.engine.tuning import ActivityTuning, Tracking


class CompiledActivity:
    def __init__(self, kernels: Kernels, cues: ActivityCues, has_band: bool, head: Head) -> None:
        self._kernels, self._has_peaks = kernels, cues.has_peaks
        self._bins = len(cues.diffuse[0])
        sizes = self._bins // BINS, cues.lookahead
        kernels.start(state := memory(kernels.memory_bytes(*sizes), 0), *sizes, has_band)
        diffuse = np.array(cues.diffuse, np.complex64).view(np.float32)
        self._kept = state, packed(*parts_of(head), cues.constants, diffuse)
        self._most_waiting = cues.lookahead + Tracking.NEARBY_WINDOWS + ActivityTuning.LEAD_WINDOWS

    def of(self, blocks: Iterable[Heard]) -> Iterator[Heard]:
        for heard, (fields, unmasked) in delayed(blocks, self._add):
            kind, sounds, heard.weight, heard.confidence_factor, *others = fields.T
            heard.unmasked_weight, heard.rise_db, heard.below_loudest_db = others
            heard.kind, heard.sounds, heard.unmasked = kind.astype(int), sounds > 0, unmasked
            yield heard

    def _add(self, heard: Heard) -> tuple[np.ndarray, np.ndarray]:
        most = len(heard) or self._most_waiting
        fields, unmasked = np.empty((most, 7), np.float32), np.empty((most, self._bins), "c8")
        maps = singles(heard.maps) if self._has_peaks else NOTHING
        done = self._kernels.add(
            *(len(heard), heard.onset_power.shape[-2] if len(heard) else 0, maps.shape[-1]),
            *(*self._kept, heard.coherence.astype(np.int32), heard.power, heard.halves),
            *(heard.is_cut, heard.mean_phasors, heard.onset_power, heard.onset_sums, maps),
            *(fields, unmasked),
        )
        heard.power = heard.halves = NOTHING
        return fields[:done], unmasked[:done]
