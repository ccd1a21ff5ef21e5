"""The interface that every method implements."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import torch

from vaessl.diagnosis.gains_and_band import GainsAndBand
from vaessl.features.windows import LabelledWindows, Windows
from vaessl.files.text.settings import Schema
from vaessl.geometry import angles
from vaessl.geometry.array import Array

MOMENT_FRAMES = 2


class Settings(Schema):
    """A method's settings. Subclasses declare each with its default and bounds."""


@dataclass(frozen=True)
class TrainingData:
    labelled: LabelledWindows
    unlabelled: Windows
    validation: LabelledWindows
    seed: int


@dataclass(frozen=True)
class WindowDoas:
    """One value for each window."""

    azimuth_deg: np.ndarray
    confidence: np.ndarray


@dataclass(frozen=True)
class Report:
    step: int
    steps: int
    metrics: dict[str, float]
    checkpoint: Callable[[], bytes]
    """Call it for the state that `fit` can resume from."""


Progress = Callable[[Report], None]


class Localizer(torch.nn.Module):
    """Maps windows of RTF frames to azimuths. All that it learns is in its `weights`."""

    settings_type: ClassVar[type[Settings]] = Settings
    needs_labels: ClassVar[bool] = True
    remembers = False
    """Whether it gives `evidence`, which `locate` adds up along a recording."""
    separates = False
    """Whether it gives `moments`, from which `locate` tells several sources apart."""
    has_peaks: ClassVar[bool] = False
    """Whether it gives a `spectrum`, whose peaks stand for several sources."""
    normalisation: ClassVar[str] = "unit phasors of the RTF phase"
    revision: ClassVar[int] = 1
    """Raised whenever results change, so that sweeps do not reuse older ones."""
    settings_of_revisions: ClassVar[dict[int, dict[str, Any]]] = {}
    """For each older revision, the settings that make today's code run its stored models."""
    source_key: ClassVar[str] = ""
    """Of a user's method, the hash of its source, which stands in for a revision."""

    def __init__(self, grid_deg: np.ndarray, array: Array, settings: Settings) -> None:
        super().__init__()
        self.grid_deg = grid_deg
        self.array = array
        self.settings = settings
        self.trained_on: GainsAndBand | None = None
        self._anchor: torch.Tensor
        self.register_buffer("_anchor", torch.empty(0), persistent=False)

    def fit(self, data: TrainingData, progress: Progress, checkpoint: bytes | None = None) -> None:
        """Learn from `data`. Methods that need no labels leave this as it is."""

    def estimate(self, windows: Windows) -> WindowDoas:
        """Locate one block of windows, each by itself."""
        raise NotImplementedError

    @torch.no_grad()
    def locate(self, windows: Windows) -> WindowDoas:
        parts = [self.estimate(block) for block in windows.blocks()]
        return WindowDoas(
            np.concatenate([part.azimuth_deg for part in parts]),
            np.concatenate([part.confidence for part in parts]),
        )

    def evidence(self, windows: Windows) -> torch.Tensor:
        """Each window's log-likelihood of `array.arc_deg`, on a scale at which they add up.

        The windows come from one recording, and all of their frames may serve as context.
        """
        raise NotImplementedError

    def moments(self, windows: Windows) -> torch.Tensor:
        """Like `evidence`, for every `MOMENT_FRAMES` from the first window to the last."""
        raise NotImplementedError

    def spectrum(self, windows: Windows, sources: int) -> tuple[np.ndarray, torch.Tensor]:
        """Azimuths, and each window's score at them, of at most 1, given this many sources."""
        raise NotImplementedError

    def streamline(self) -> None:
        """Get ready for one window at a time. Results change by no more than rounding."""

    def generate(self, azimuth_deg: np.ndarray) -> np.ndarray | None:
        """RTF phase of shape (azimuths, frames, microphones − 1, bins), if it can generate any."""
        return None

    def expected_seconds(self) -> float | None:
        """How long `fit` will take on this machine, if the method can tell."""
        return None

    def weights(self) -> dict[str, torch.Tensor]:
        return self.state_dict()

    def load_weights(self, weights: Mapping[str, torch.Tensor]) -> None:
        self.load_state_dict(weights)

    def tensor(self, array: np.ndarray | torch.Tensor) -> torch.Tensor:
        """The array on this method's device, in single precision if it is real."""
        tensor = torch.as_tensor(array)
        return (tensor.float() if tensor.is_floating_point() else tensor).to(self._anchor.device)

    def classes(self, azimuth_deg: np.ndarray) -> torch.Tensor:
        return self.tensor(angles.nearest(azimuth_deg, self.grid_deg))

    def best_of(self, scores: torch.Tensor) -> WindowDoas:
        """The DOA with the highest score, which doubles as the confidence."""
        best = scores.max(dim=1)
        confidence = best.values.clamp(0, 1).cpu().numpy()
        return WindowDoas(self.grid_deg[best.indices.cpu().numpy()], confidence)
