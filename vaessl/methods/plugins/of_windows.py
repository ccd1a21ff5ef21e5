"""A user's `Method`, which sees windows of RTF frames, as a `Localizer`."""

import numpy as np

from vaessl.core.errors import InputError
from vaessl.core.tracks.gate import checked_directions
from vaessl.core.tracks.table import Tracks
from vaessl.engine.spectra.windows import Windows
from vaessl.methods.base import Progress, TrainingData
from vaessl.methods.plugins import interface
from vaessl.methods.plugins.base import Plugin, numeric_columns, place_in


class WindowsPlugin(Plugin):
    def fit(self, data: TrainingData, progress: Progress, checkpoint: bytes | None = None) -> None:
        labelled, validation = (_shown(w, w.azimuth_deg) for w in (data.labelled, data.validation))
        shown = labelled, _shown(data.unlabelled), validation, data.seed
        self.fit_on(shown, progress, checkpoint)

    def estimate(self, windows: Windows) -> Tracks:
        with self.imports.running():
            returned = self.instance().estimate(_shown(windows))
        where = f"{self.title}: `estimate`"
        try:
            azimuth_deg, confidence = returned
        except (TypeError, ValueError):
            raise InputError(f"{where} must return two arrays: azimuths and confidences.") from None
        given = {"azimuth_deg": azimuth_deg, "confidence": confidence}
        columns = numeric_columns(given, where, len(windows), "window")
        found = checked_directions(Tracks.of(**columns), self.array, place_in(where))
        if np.isnan(found.sounding().confidence).any():
            raise InputError(f"{where}: confidence is NaN for a source. Use 0 to 1.")
        return found._replace(confidence=found.confidence + 0 * found.azimuth_deg)


def _shown(windows: Windows, azimuth_deg: np.ndarray | None = None) -> interface.Windows:
    bare = Windows(windows.frames, windows.starts)
    return interface.Windows(bare, np.arange(len(windows)), azimuth_deg)
