"""`Cues` through `cues.c`."""

from collections.abc import Iterable, Iterator

import numpy as np

from vaessl.engine.confidence.cues import CUES, TURNS, Cues, directions_of
from vaessl.engine.kernels.calling import Kernels, kernels_of, memory, packed, singles
from vaessl.engine.record import BANDS, Heard, delayed
from vaessl.engine.spectra.stft import FREQUENCIES_HZ
from vaessl.engine.tuning import Tracking


def with_cues(blocks: Iterable[Heard], cues: Cues, most: int) -> Iterator[Heard]:
    kernels = kernels_of("confidence_cues.c", BANDS=BANDS, CUES=CUES)
    return _compiled(kernels, blocks, cues, most) if kernels else cues.added_to(blocks)


def _compiled(kernels: Kernels, blocks: Iterable[Heard], cues: Cues, most: int) -> Iterator[Heard]:
    def add(heard: Heard) -> list[np.ndarray]:
        rows = np.empty((len(heard) or Tracking.REACH_WINDOWS, most * CUES), np.float32)
        found, undo = heard.found, rows
        if is_learned and (is_there := ~np.isnan(found.azimuth_deg)).any():
            undo = cues.undoing(directions_of(heard, is_there))
        done = kernels.add(
            *(len(heard), is_learned, state, known, np.array([*found[:3], found.steady])),
            singles([heard.rise_db, heard.below_loudest_db, heard.weight]),
            *(singles(heard.sums), heard.onset_sums, heard.mean_phasors, heard.onset_power),
            *(singles(heard.maps), undo, rows),
        )
        return [rows[:done]]

    is_learned = not cues.beams.is_as_stated
    array, sizes = cues.array, (most, kernels.row_width(len(cues.array.pairs)))
    kernels.start(state := memory(kernels.memory_bytes(*sizes), 0), *sizes, cues.lookahead)
    known = packed(
        (array.microphones, len(array.pairs), len(array.arc_deg), array.arc_deg[0]),
        *(cues.delay_s, cues.heeds_shadows, cues.constants, TURNS, FREQUENCIES_HZ[0]),
        array.centred_m / array.aperture_m,
        array.baselines_m(array.pairs) / array.speed_of_sound_m_s,
    )
    for heard, (rows,) in delayed(blocks, add):
        heard.cues = rows.reshape(len(heard), most, CUES)
        yield heard
