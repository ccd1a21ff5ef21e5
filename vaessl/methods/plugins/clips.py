"""The audio that an `AudioMethod` trains on."""

import math
from collections.abc import Sequence
from typing import Any, overload

import numpy as np

from vaessl.core.errors import InputError
from vaessl.core.tracks.sampling import sampled
from vaessl.methods.base import Excerpt

STEP_S = 0.1
_COLUMNS = ("azimuth_deg", "elevation_deg", "source")


class Clips(Sequence[dict[str, Any]]):
    """Each is read only when it is asked for, so it serves as the dataset of a torch DataLoader.

    A clip is a dict. `audio` has the shape (samples, microphones), and `time_s` holds the middle of
    each step. `azimuth_deg`, `elevation_deg` and `source` have the shape (steps, sources), with NaN
    for silence and for what is not known. `name` is its recording's.
    """

    def __init__(
        self,
        excerpts: Sequence[Excerpt],
        rate_hz: int,
        sources: int,
        pieces: np.ndarray | None = None,
        step_s: float = STEP_S,
    ) -> None:
        """`pieces` has a row for each clip: its excerpt, its start in that, and its length."""
        self._excerpts, self._rate_hz, self._sources = excerpts, rate_hz, sources
        whole_files = [(n, 0, each.stop_s - each.start_s) for n, each in enumerate(excerpts)]
        self._pieces = np.reshape(whole_files, (-1, 3)) if pieces is None else pieces
        self._step_s = step_s

    def __len__(self) -> int:
        return len(self._pieces)

    @overload
    def __getitem__(self, index: int) -> dict[str, Any]: ...
    @overload
    def __getitem__(self, index: slice | np.ndarray) -> "Clips": ...
    def __getitem__(self, index: Any) -> Any:
        if (piece := self._pieces[np.asarray(index) if np.ndim(index) else index]).ndim == 2:
            return self._of(piece, self._step_s)
        number, offset_s, length_s = piece.tolist()
        excerpt = self._excerpts[int(number)]
        start_s = excerpt.start_s + offset_s
        stop_s = min(start_s + length_s, excerpt.stop_s)
        samples = round(length_s * self._rate_hz)
        audio = excerpt.samples(start_s, stop_s, self._rate_hz)[:samples]
        audio = np.pad(audio, [(0, samples - len(audio)), (0, 0)])
        time_s = (np.arange(max(int(length_s / self._step_s + 1e-6), 1)) + 0.5) * self._step_s
        true = sampled(excerpt.tracks, (start_s + time_s)[start_s + time_s <= stop_s + 1e-6])
        columns = {name: np.full((len(time_s), self._sources), np.nan, "f4") for name in _COLUMNS}
        for name, column in columns.items():
            known = getattr(true, name)[:, : self._sources]
            column[: len(known), : known.shape[1]] = known
        return {"name": excerpt.name, "audio": audio, "time_s": time_s, **columns}

    def cut(self, clip_s: float, step_s: float = STEP_S) -> "Clips":
        """Clips of one length, which make batches, with their truth at every `step_s`.

        The last of a recording overlaps the one before. A shorter recording ends in zeros.
        """
        if not 0 < step_s <= clip_s < math.inf:
            raise InputError(f"cut({clip_s}, {step_s}): give a length, and a step within it.")
        pieces = [
            (number, offset_s + min(n * clip_s, max(length_s - clip_s, 0)), clip_s)
            for number, offset_s, length_s in self._pieces.tolist()
            for n in range(max(math.ceil(length_s / clip_s - 0.01), 1))
        ]
        return self._of(np.reshape(pieces, (-1, 3)), step_s)

    def _of(self, pieces: np.ndarray, step_s: float) -> "Clips":
        return Clips(self._excerpts, self._rate_hz, self._sources, pieces, step_s)
