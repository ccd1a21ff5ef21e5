"""What a user's own method is written against. docs/own-method.md has a worked example."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.engine.spectra import windows as stored
from vaessl.methods.plugins.clips import Clips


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
