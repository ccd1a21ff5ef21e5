"""The direct sound and the room's fingerprint, as one method. A model may lack either."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.errors import warn
from vaessl.core.tracks.table import Tracks
from vaessl.engine.interface import LikelihoodMaps, SpatialSpectra
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.stft import STRIDE
from vaessl.engine.spectra.windows import Windows
from vaessl.methods.base import Localizer, Progress, TrainingData
from vaessl.methods.circular.calibration.places import (
    Places,
    has_onsets,
    labelled_places,
    unlabelled_places,
)
from vaessl.methods.circular.direct import CORRECTION, CorrectedDirectSound, DirectSound
from vaessl.methods.circular.pooling import Pooled, onset_share, pool
from vaessl.methods.circular.room import FingerprintMatcher, RoomFingerprint
from vaessl.methods.circular.settings import CircularSettings
from vaessl.methods.splits import balanced_sample

_MAX_LABELLED = 8000
_ONSETS_BY_CHANCE = 0.25


class _Heard(NamedTuple):
    """Of some windows. The direct sound is not yet steered, since its response may still change."""

    whole: Pooled
    direct: list[np.ndarray]
    """The fields of `Places`, if the model has a direct sound."""

    @property
    def rows(self) -> np.ndarray:
        return self.direct[0].reshape(len(self.direct[0]), -1).view(np.float32)


class CircularVaeSsl(Localizer):
    settings_type = CircularSettings
    settings: CircularSettings
    normalisation = "each bin's cross-spectrum and level difference over its energy in the window"
    revision = 15
    is_thread_safe = True

    def __init__(self, grid_deg: np.ndarray, array: Array, settings: CircularSettings) -> None:
        super().__init__(grid_deg, array, settings)
        self.direct = DirectSound(array) if settings.pretrained else None
        self.room = RoomFingerprint(grid_deg, array, settings) if len(grid_deg) else None

    @staticmethod
    def learns_without_labels(settings: Mapping[str, Any]) -> bool:
        return settings.get("pretrained", True)

    learns_the_response = learns_without_labels

    def fit(self, data: TrainingData, progress: Progress, checkpoint: bytes | None = None) -> None:
        if not (self.room or self.settings.unlabelled):
            return
        has_more = self.settings.unlabelled and not _are_among(data.unlabelled, data.labelled)
        data = self._distinct_windows(data)
        others = self._heard(data.unlabelled if self.settings.unlabelled else data.labelled)
        labelled = self._heard(data.labelled) if self.room else None
        places = self._labelled_places(labelled, data) if self.direct and labelled else None
        if self.direct:
            self._learn_the_response(self.direct, data, places, others if has_more else None)
        if self.room and labelled:
            pooled = list(map(self._with_direct, (labelled, others, self._heard(data.validation))))
            are_echoes = places is not None and not places.count
            self.room.on_device(self.device).learn(data, pooled, progress, checkpoint, are_echoes)

    def spatial_maps(
        self, blocks: Iterable[Spectra], sources: int, lookahead: int
    ) -> LikelihoodMaps | SpatialSpectra | None:
        """Several sources get the direct sound alone, since a fingerprint is that of one."""
        if not (self.direct and self.room and sources == 1):
            return self.direct.spatial_maps(blocks, sources, lookahead) if self.direct else None
        places = self.room.on_arc[: len(self.grid_deg)]
        given = self.array, places, lookahead, self.room.matches_onsets
        matcher = FingerprintMatcher(self.room.matched, *given)
        maps = matcher.added_to(self.direct.window_maps(matcher.passing(blocks), lookahead))
        return LikelihoodMaps(maps, self.direct, self.direct.shows_activity)

    def estimate(self, windows: Windows) -> Tracks:
        if not self.room:
            assert self.direct  # Without labels, it must have its pretrained part.
            return self.direct.estimate(windows)
        heard = self._heard(windows)
        azimuth_deg, confidence = self.room.located(self._with_direct(heard))
        elevation_deg = self.direct.elevations(heard.rows, azimuth_deg) if self.direct else None
        return Tracks.of(azimuth_deg, confidence, elevation_deg=elevation_deg)

    @property
    def knows_its_response(self) -> bool:
        return bool(self.direct and self.direct.knows_its_response)

    @property
    def knows_its_housing(self) -> bool:
        return bool(self.direct and self.direct.knows_its_housing)

    @property
    def in_free_air(self) -> tuple[Array, np.ndarray]:
        return self.direct.in_free_air if self.direct else super().in_free_air

    def confidence_factor(self, azimuth_deg: np.ndarray) -> np.ndarray | float:
        return self.direct.confidence_factor(azimuth_deg) if self.direct else 1

    def generate(self, azimuth_deg: np.ndarray) -> np.ndarray | None:
        return self.room.generate(azimuth_deg) if self.room else None

    def weights(self) -> dict[str, np.ndarray]:
        parts = filter(None, (self.direct, self.room))
        return {name: values for part in parts for name, values in part.weights().items()}

    def load_weights(self, weights: Mapping[str, np.ndarray]) -> None:
        others = dict(weights)
        if self.room:
            self.room.load_weights({name: others.pop(name) for name in self.room.weights()})
        if self.direct:
            if CORRECTION in others:
                self.direct = CorrectedDirectSound(self.array)
            self.direct.load_weights(others)
        else:
            super().load_weights(others)

    def _distinct_windows(self, data: TrainingData) -> TrainingData:
        """As many labelled windows as fit in memory, and unlabelled ones that overlap by half."""
        starts = data.unlabelled.starts
        starts = starts[np.unique(starts // STRIDE, return_index=True)[1]]
        data = replace(data, unlabelled=Windows(data.unlabelled.frames, starts))
        if not self.room:
            return data
        most = max(_MAX_LABELLED // len(self.array.pairs) // len(self.grid_deg), 1)
        classes = angles.nearest(data.labelled.azimuth_deg, self.grid_deg)
        sample = balanced_sample(classes, most, [data.seed])
        return replace(data, labelled=data.labelled.select(sample))

    def _heard(self, windows: Windows) -> _Heard:
        parts: list[np.ndarray] = []
        done = 0
        for block in windows.blocks():
            spectra = Spectra.of(block.frames)
            direct = self.direct.heard_in(block, spectra) if self.direct else ()
            new = *pool(spectra, block.starts, self.array, self.settings), *direct
            parts = parts or [np.empty((len(windows), *n.shape[1:]), n.dtype) for n in new]
            for part, rows in zip(parts, new, strict=True):
                part[done : done + len(block)] = rows
            done += len(block)
        return _Heard(Pooled(parts[0], parts[1], np.zeros((done, 1), np.float32)), parts[2:])

    def _labelled_places(self, labelled: _Heard, data: TrainingData) -> Places:
        windows = Places(*labelled.direct)._replace(label_deg=data.labelled.directions_deg)
        return labelled_places(windows, self.array)

    def _learn_the_response(
        self,
        direct: DirectSound,
        data: TrainingData,
        labelled: Places | None,
        others: _Heard | None,
    ) -> None:
        parts = [labelled] if labelled else []
        if others:
            shares = onset_share(others.whole.cues)[:, 0] * has_onsets(data.unlabelled)
            windows = Places(*others.direct).weighted(shares * (shares > _ONSETS_BY_CHANCE))
            parts.append(unlabelled_places(windows, data.unlabelled.starts, self.array))
        if any(part.count for part in parts):
            direct.learn(Places.join(parts))
            self.calibration = direct.calibration
        elif not labelled:
            warn("the audio has no clear onsets to learn the array's response from. Add speech.")

    def _with_direct(self, heard: _Heard) -> Pooled:
        if not (self.direct and self.room):
            return heard.whole
        batches = np.array_split(heard.rows, -(-len(heard.rows) // 1024))
        nats = np.concatenate([self.direct.steering(rows)[:, self.room.on_arc] for rows in batches])
        # A steady sound has no onsets, so there the templates, which know the room, decide.
        shares = onset_share(heard.whole.cues)
        return heard.whole._replace(direct=(nats - nats.max(1, keepdims=True)) * shares)


def _are_among(windows: Windows, others: Windows) -> bool:
    """With no other audio, the labelled windows stand in as unlabelled ones."""
    return windows.frames is others.frames and bool(np.isin(windows.starts, others.starts).all())
