"""`Cues` through `confidence_cues.c`."""

from collections.abc import Iterable, Iterator

import numpy as np

from vaessl.engine.confidence.cues import CUES, TURNS, Cues, directions_of
from vaessl.engine.kernels.calling import Kernels, fastest, memory, packed, singles
from vaessl.engine.record import BANDS, NOTHING, Described, Tracked, delayed
from vaessl.engine.spectra.stft import FREQUENCIES_HZ
from vaessl.engine.tuning import Tracking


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
