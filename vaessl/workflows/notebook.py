"""A case's windows and a stored model, for those who explore them in Python."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.errors import InputError, unknown
from vaessl.engine.spectra.frames import Frames
from vaessl.engine.spectra.stft import WINDOW_FRAMES
from vaessl.engine.spectra.windows import every_window
from vaessl.experiments.datasets.cases import Needs
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.methods.base import Localizer
from vaessl.methods.paper.kernels import LATENT
from vaessl.methods.paper.vae_ssl import VaeSsl
from vaessl.methods.plugins.interface import Windows
from vaessl.simulation.scenarios.loading import as_scenario
from vaessl.simulation.scenarios.schema import FOLDS_CASE, Scenario
from vaessl.workflows.models import GivenMethods, open_stored

_AT_ONCE, _MOST_SAMPLES = 256, 10_000


def load_windows(scenario: str | Path | Scenario, case: str) -> Windows:
    """Those that hold one source, with their azimuths unless the case is unlabelled."""
    plan = DatasetPlan(as_scenario(scenario, None, None, None), needs=Needs(test_windows=True))
    if case not in (known := [name for name in plan.cases if name != FOLDS_CASE]):
        raise InputError(unknown("case", case, known))
    data = plan.cases[case].load()
    azimuth_deg = None if data.role == "unlabelled" else data.windows.azimuth_deg
    return Windows(data.windows, np.arange(len(data.windows)), azimuth_deg)


def load_model(uri: str | Path, *, method: GivenMethods = None) -> Any:
    """A `VaeModel` or else a `WindowModel`. One of one's own method needs that named again."""
    localizer = open_stored(str(uri), method)
    if localizer.hears_audio:
        raise InputError(f"{uri}: hears whole recordings, and no windows. Use vaessl.locate.")
    return VaeModel(localizer) if isinstance(localizer, VaeSsl) else WindowModel(localizer)


class WindowModel:
    """Any model that locates windows."""

    def __init__(self, localizer: Localizer) -> None:
        self._localizer, self.grid_deg = localizer, localizer.grid_deg
        self.positions_m = localizer.array.centred_m

    def estimate(self, windows: Windows) -> tuple[np.ndarray, np.ndarray]:
        """Each window's azimuth in degrees, and its confidence."""

        def located(frames: Frames) -> np.ndarray:
            joined = Frames(*(np.concatenate(each) for each in (frames.phase, frames.level_db)))
            found = self._localizer.locate(every_window(joined, WINDOW_FRAMES))
            return np.transpose([found.azimuth_deg, found.confidence])

        azimuth_deg, confidence = self._in_batches(located, windows).T
        return azimuth_deg, confidence

    def _in_batches(self, work: Callable[[Frames], np.ndarray], windows: Windows) -> np.ndarray:
        if not len(windows):
            raise InputError("there are no windows. Select at least one.")
        if (count := windows[0].level_db().shape[2]) != len(self.positions_m):
            raise InputError(
                f"the windows have {count} microphones, but the model has {len(self.positions_m)}."
            )
        parts = (windows[first : first + _AT_ONCE] for first in range(0, len(windows), _AT_ONCE))
        halves = ((own.phase().astype("f2"), own.level_db().astype("f2")) for own in parts)
        return np.concatenate([work(Frames(*each)) for each in halves])


class VaeModel(WindowModel):
    """A model of `vae-ssl`. Phases are in radians, and shaped like `windows.phase()`."""

    _localizer: VaeSsl

    def posterior(self, windows: Windows) -> np.ndarray:
        """The probability of each of `grid_deg`, with a row for each window."""
        return self._in_batches(self._localizer.posterior, windows)

    def encode(self, windows: Windows) -> np.ndarray:
        """The mean of z at each window's likeliest direction, of shape (windows, 2)."""
        return self._in_batches(lambda frames: self._localizer.encode(frames)[1], windows)

    def reconstruct(self, windows: Windows) -> np.ndarray:
        """The decoder's mean at that direction and that z."""
        vae = self._localizer
        return self._in_batches(lambda frames: vae.decode(*vae.encode(frames)), windows)

    def sample(self, azimuth_deg: float, count: int = 1, seed: int | None = None) -> np.ndarray:
        """The decoder's mean at the nearest of `grid_deg`, for `count` draws of z from N(0, I)."""
        if not (isinstance(count, int | np.integer) and 1 <= count <= _MOST_SAMPLES):
            raise InputError(f"count = {count!r}: use a whole number from 1 to {_MOST_SAMPLES:,}.")
        latent = np.random.default_rng(seed).standard_normal((count, LATENT))
        azimuths_deg = np.full(count, _checked_azimuth(azimuth_deg, self._localizer.array))
        return self._localizer.decode(azimuths_deg, latent)


def generate_phase(model: str | Path, azimuth_deg: float) -> np.ndarray:
    """The RTF phase that a VAE expects of its DOA nearest to this.

    Its shape is (frames, bins) for a pair, and otherwise (frames, microphones − 1, bins).
    """
    localizer = open_stored(str(model))
    phase = localizer.generate(np.array([_checked_azimuth(azimuth_deg, localizer.array)]))
    if phase is None:
        raise InputError(
            f"{model}: has no decoder of labelled positions. Use a model of vae-ssl or "
            "vae-ssl-circular that had labels."
        )
    return phase[0, :, 0] if localizer.array.microphones == 2 else phase[0]


def _checked_azimuth(azimuth_deg: float, array: Array) -> float:
    try:
        if not -180 <= azimuth_deg <= 360:
            raise ValueError(f"azimuth_deg = {azimuth_deg}: use −180 to 180")
        array.refuse_behind(azimuth_deg, f"azimuth_deg = {azimuth_deg}")
    except ValueError as error:
        raise InputError(f"{error}.") from None
    return float(angles.wrap(azimuth_deg))
