"""The interface that every method implements."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Protocol, Self

import numpy as np
from pydantic import Field

from vaessl.checks.gains import GainsAndBand
from vaessl.core.array import Array
from vaessl.core.tracks.table import Tracks
from vaessl.engine.interface import LikelihoodMaps, SpatialSpectra
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.windows import LabelledWindows, Windows
from vaessl.io.text.settings import Schema
from vaessl.methods.circular.calibration.description import CalibrationReport

Steps = Annotated[int, Field(ge=1, le=10_000_000)]
LearningRate = Annotated[float, Field(gt=0, le=1)]


class Settings(Schema):
    """A method's settings. Subclasses declare each with its default and bounds."""

    def changed_from_defaults(self) -> dict[str, Any]:
        return self._changed_from(type(self)())

    def _changed_from(self, other: "Settings") -> dict[str, Any]:
        return {name: value for name, value in self if value != getattr(other, name)}


@dataclass(frozen=True)
class TrainingData:
    labelled: LabelledWindows
    unlabelled: Windows
    validation: LabelledWindows
    seed: int


class Excerpt(Protocol):
    """A part of a recording, whose truth is known throughout."""

    @property
    def name(self) -> str: ...
    @property
    def start_s(self) -> float: ...
    @property
    def stop_s(self) -> float: ...
    @property
    def tracks(self) -> Tracks: ...
    def samples(self, start_s: float, stop_s: float, rate_hz: float) -> np.ndarray: ...


@dataclass(frozen=True)
class TrainingAudio:
    labelled: Sequence[Excerpt]
    unlabelled: Sequence[Excerpt]
    validation: Sequence[Excerpt]
    seed: int
    sources: int
    """The most that sound at once."""


@dataclass(frozen=True)
class Report:
    step: int
    steps: int
    metrics: dict[str, float]
    checkpoint: Callable[[], bytes] | None
    """Call it for the state that `fit` can resume from, if it can."""

    @property
    def can_pause(self) -> bool:
        return self.checkpoint is not None and self.step < self.steps


Progress = Callable[[Report], None]
CURVE_ACCURACY = "curve/validation_accuracy"
"""The metric by which a search prunes."""


class Localizer:
    """Maps windows of RTF frames to azimuths. All that it learns is in its `weights`."""

    settings_type: ClassVar[type[Settings]] = Settings
    is_trained: ClassVar[bool] = True
    hears_audio: ClassVar[bool] = False
    hears_unlabelled: ClassVar[bool] = True
    """Whether its `fit` uses the unlabelled audio."""
    normalisation: ClassVar[str] = "unit phasors of the RTF phase"
    revision: ClassVar[int] = 1
    """Raised whenever results change, so that sweeps do not reuse older ones."""
    is_thread_safe: ClassVar[bool] = False
    """Whether several threads may `estimate` at once. It pays if that uses one core."""
    source_key: ClassVar[str] = ""
    """Of a user's method, the hash of its source, which stands in for a revision."""
    path_settings: ClassVar[tuple[str, ...]] = ()
    """Those that name files, which count by their content."""
    home: ClassVar[Path] = Path()
    """The folder of its code."""

    def __init__(self, grid_deg: np.ndarray, array: Array, settings: Settings) -> None:
        super().__init__()
        self.grid_deg, self.array, self.settings = grid_deg, array, settings
        self.trained_on: GainsAndBand | None = None
        self.calibration: CalibrationReport | None = None
        self.device = "cpu"
        self._weights: dict[str, np.ndarray] = {}

    @staticmethod
    def learns_without_labels(settings: Mapping[str, Any]) -> bool:
        """Whether it also trains at J = 0, with an empty grid."""
        return False

    @staticmethod
    def learns_the_response(settings: Mapping[str, Any]) -> bool:
        """Then it is not trained on audio that has a fault of the wiring."""
        return False

    def on_device(self, device: str) -> Self:
        """Where torch is to train it."""
        self.device = device
        return self

    def fit(self, data: TrainingData, progress: Progress, checkpoint: bytes | None = None) -> None:
        """Learn from `data`. Methods that need no labels leave this as it is."""

    def estimate(self, windows: Windows) -> Tracks:
        """A row for each of one block of windows, each located by itself."""
        raise NotImplementedError

    def locate(self, windows: Windows) -> Tracks:
        return Tracks.join(map(self.estimate, windows.blocks()))

    def spatial_maps(
        self, blocks: Iterable[Spectra], sources: int, lookahead: int
    ) -> LikelihoodMaps | SpatialSpectra | None:
        """A map for each window of a recording. Without any, the engine takes `estimate`'s word.

        The blocks hold whole strides, and a window may wait for `lookahead` later ones.
        """
        return None

    @property
    def knows_its_response(self) -> bool:
        """Whether audio has borne out the response that it steers by, be that the stated one."""
        return False

    @property
    def knows_its_housing(self) -> bool:
        """Whether it has learned what casts a shadow on the array, and so is not misled by it."""
        return False

    @property
    def in_free_air(self) -> tuple[Array, np.ndarray]:
        """The array that the checks are to expect, and how many seconds each channel is late."""
        return self.array, np.zeros(self.array.microphones)

    def confidence_factor(self, azimuth_deg: np.ndarray) -> np.ndarray | float:
        """In recordings, by how well it knows the array's response in those directions."""
        return 1

    def generate(self, azimuth_deg: np.ndarray) -> np.ndarray | None:
        """RTF phase of shape (azimuths, frames, microphones − 1, bins), if it can generate any."""
        return None

    def encode_and_decode(self, windows: Windows) -> tuple[np.ndarray, np.ndarray] | None:
        """Of an autoencoder: each window's mean of z, and the phase that it makes of that."""
        return None

    @staticmethod
    def trains_for_long(settings: Mapping[str, Any]) -> bool:
        """Then users are told the `expected_seconds` before it starts."""
        return False

    def expected_seconds(self) -> float:
        """How long `fit` will take on this machine."""
        raise NotImplementedError

    def weights(self) -> dict[str, np.ndarray]:
        return self._weights

    def load_weights(self, weights: Mapping[str, np.ndarray]) -> None:
        """They replace the method's own, and must have the same names and shapes."""
        ours, theirs = ({k: v.shape for k, v in each.items()} for each in (self._weights, weights))
        if differing := ours.items() ^ theirs.items():
            raise KeyError(min(differing)[0])
        self._weights = dict(weights)

    def best_of(self, scores: np.ndarray) -> Tracks:
        """The DOA with the highest score, which doubles as the confidence."""
        return Tracks.of(self.grid_deg[scores.argmax(axis=1)], scores.max(axis=1).clip(0, 1))


class AudioLocalizer(Localizer):
    """It hears whole recordings, in place of windows, and needs no engine."""

    hears_audio = True

    @property
    def rate_hz(self) -> int:
        raise NotImplementedError

    def fit_audio(self, data: TrainingAudio, progress: Progress, checkpoint: bytes | None) -> None:
        raise NotImplementedError

    def hear(self, audio: np.ndarray, sources: int) -> Tracks:
        """From samples at `rate_hz` to a flat table, with an empty row for a silent time."""
        raise NotImplementedError


class OptimiserSettings(Settings):
    steps: Steps
    learning_rate: LearningRate
    schedule: Literal["cosine", "constant"] = "cosine"
    keep: Literal["best", "last"] = Field("best", description="which checkpoint becomes the model")
