"""Methods that give an azimuth for each window by itself, and no map to track."""

import numpy as np

from vaessl.core.tracks.table import Tracks
from vaessl.engine.interface import MapSource
from vaessl.engine.spectra.coherence import BRIEF_OR_NARROW
from vaessl.engine.spectra.frames import FLOOR_DB, Frames
from vaessl.engine.spectra.stft import WINDOW_FRAMES
from vaessl.engine.spectra.windows import Windows, every_window
from vaessl.engine.trackers.sources import one_source
from vaessl.engine.tuning import GateTuning


def plain_estimates(localizer: MapSource, windows: Windows, coherence: np.ndarray) -> Tracks:
    doas = localizer.locate(windows)
    # Where a clap fills a few frames, a method that weighs all points alike hears only hiss.
    if len(brief := np.flatnonzero(coherence == BRIEF_OR_NARROW)):
        again = localizer.locate(_loud_points_of(windows.gather(brief)))
        doas.azimuth_deg[brief], doas.confidence[brief] = again.azimuth_deg, again.confidence
    return one_source(np.where(coherence, doas.azimuth_deg, np.nan), doas.confidence)


def _loud_points_of(gathered: Frames) -> Windows:
    """The same windows, with digital silence wherever they are far below their own peak."""
    level_db = gathered.level_db.max(axis=2, keepdims=True)
    is_faint = level_db < level_db.max(axis=(1, 3), keepdims=True) - GateTuning.MAX_BELOW_PEAK_DB
    gated = gathered.phase, np.where(is_faint, np.float16(FLOOR_DB), gathered.level_db)
    return every_window(Frames(*(np.concatenate(part) for part in gated)), WINDOW_FRAMES)
