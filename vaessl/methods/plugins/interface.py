"""What a user's own method is written against. docs/own-method.md has a worked example."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.core.errors import InputError
from vaessl.core.tracks.sampling import sampled
from vaessl.engine.spectra import windows as stored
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


class Windows:
    """Windows of 32 RTF frames. Index it like an array to take some, and to save memory."""

    def __init__(
        self, windows: stored.Windows, order: np.ndarray, azimuth_deg: np.ndarray | None
    ) -> None:
        self._windows, self._order, self._azimuth_deg = windows, order, azimuth_deg

    def __len__(self) -> int:
        return len(self._order)

    def __getitem__(self, index: int | slice | np.ndarray) -> "Windows":
        return Windows(self._windows, np.atleast_1d(self._order[index]), self._azimuth_deg)

    @property
    def azimuth_deg(self) -> np.ndarray:
        """The label of each window. Unlabelled windows, and those to estimate, have none."""
        if self._azimuth_deg is None:
            raise AttributeError("these windows have no labels")
        return self._azimuth_deg[self._order]

    def phase(self) -> np.ndarray:
        """In radians, against the first microphone: (windows, 32, microphones − 1, 128 bins)."""
        return self._windows.gather(self._order).phase.astype(np.float32)

    def level_db(self) -> np.ndarray:
        """Shape (windows, 32, microphones, 128 bins). Bin k, from 0, lies at 62.5 (k + 1) Hz."""
        return self._windows.gather(self._order).level_db.astype(np.float32)

    def mean_phasors(self) -> np.ndarray:
        """exp(i·phase), averaged over the frames: (windows, microphones − 1, 128 bins)."""
        starts, back = np.unique(self._windows.starts[self._order], return_inverse=True)
        return stored.Windows(self._windows.frames, starts).mean_phasors()[back]


class _AnyMethod:
    positions_m: np.ndarray
    """Shape (microphones, 3), about their centre."""
    speed_of_sound_m_s: float
    grid_deg: np.ndarray
    """The labelled DOAs, ascending, or else all that the array can tell apart."""
    learned: Mapping[str, np.ndarray]
    """What `fit` returned. Nothing else is kept from it."""
    if TYPE_CHECKING:  # So that a subclass may use these names, and they make no settings.
        device: str
        """Where torch is to compute, such as "cpu" or "cuda"."""
        resumed: Any
        """In `fit`: the `state` to go on from, with its tensors on the CPU; or None."""

    def report(self, step: int, steps: int, state: object = None, **metrics: float) -> None:
        """Call it from `fit`, when `step` of its `steps` are done.

        Each metric makes a learning curve, and searches prune by `validation_accuracy`. With a
        `state`, `fit` may be stopped in this call, and be called again later with `resumed`.
        """


class Method(_AnyMethod):
    """Subclass it, and name the class as `--method FILE.py:Class`.

    Each annotated class attribute with a default, such as `neighbours: int = 10`, is a setting.
    vaessl makes the instances, and gives them their attributes. Above 8 kHz the windows are slowed
    down, and `speed_of_sound_m_s` with them.
    """

    def fit(
        self, labelled: Windows, unlabelled: Windows, validation: Windows, seed: int
    ) -> Mapping[str, np.ndarray]:
        """Return all that `estimate` needs. A method that needs no labels leaves this out."""
        return {}

    def estimate(self, windows: Windows) -> tuple[np.ndarray, np.ndarray]:
        """Each window's azimuth in degrees, or NaN for no source; and a confidence from 0 to 1.

        It may be called from several threads at once.
        """
        raise NotImplementedError


class AudioMethod(_AnyMethod):
    """As `Method`, for one that hears whole recordings, and returns tracks."""

    sample_rate_hz = SAMPLE_RATE_HZ
    """All audio is resampled to it."""
    if TYPE_CHECKING:
        sources: int
        """The most that may sound at once. No more are taken of what `locate` returns."""

    def fit(
        self, labelled: Clips, unlabelled: Clips, validation: Clips, seed: int
    ) -> Mapping[str, Any]:
        """Return all that `locate` needs, as arrays or tensors. It may be left out."""
        return {}

    def locate(self, audio: np.ndarray) -> Mapping[str, Any]:
        """From samples of shape (samples, microphones) to the columns of a table of tracks.

        `time_s` and `azimuth_deg`, which is NaN in silence; and `confidence`, `elevation_deg` and
        `source`, if it has them.
        """
        raise NotImplementedError
