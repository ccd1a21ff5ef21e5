"""From the model's evidence to a continuous azimuth and a calibrated confidence."""

import functools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from vaessl.calibration.places import segment_sums, sums_by_label
from vaessl.features.spectra import Spectra
from vaessl.features.splits import balanced_sample
from vaessl.features.stft import BINS, STRIDE, WINDOW_FRAMES
from vaessl.features.windows import Windows
from vaessl.geometry import angles
from vaessl.geometry.array import Array
from vaessl.methods.base import (
    LikelihoodMaps,
    Maps,
    Progress,
    SpatialSpectra,
    TrainingData,
)
from vaessl.methods.circular.direct import CalibratedLocalizer
from vaessl.methods.circular.fingerprints import FingerprintMatcher
from vaessl.methods.circular.objective import SOURCE_SHARES, TEMPERING, CircularVae, Parameters
from vaessl.methods.circular.pooling import Pooled, onset_share, pool
from vaessl.methods.circular.settings import CircularSettings
from vaessl.methods.circular.templates import Templates
from vaessl.methods.steered.masking import sums_alone
from vaessl.methods.steered.posterior import softmax
from vaessl.tracks.table import Tracks

_TEMPERINGS = (0.3, 0.2, 0.15)
# Away from the labelled positions, the unknown fingerprint adds error that no frame averages out.
_ELSEWHERE_TEMPERING = 0.4
# The templates hear the same frames, so the direct sound is tempered.
_DIRECT_SHARE = 0.25
_NEAR_DEG = 2.6
_MAX_LABELLED = 8000
_ONSETS_BY_CHANCE = 0.25
# The names under which models store their weights.
_PARAMETERS = Parameters(
    *("network.shared", "network.loadings"),
    *("network.templates.learned", "network.templates.elsewhere_offset"),
    *("network.trust.0.weight", "network.trust.0.bias"),
    *("network.trust.2.weight", "network.trust.2.bias", "network.trust_by_bin"),
)


class CircularVaeSsl(CalibratedLocalizer):
    """With no labelled position it has no templates, and is the calibrated direct sound alone."""

    settings_type = CircularSettings
    settings: CircularSettings
    normalisation = "each bin's cross-spectrum and level difference over its energy in the window"
    revision = 8
    settings_of_revisions: ClassVar = {
        1: {"pretrained": False, "match_gains": False, "match_noise": False},
        **{revision: {"match_noise": False} for revision in (2, 3, 4)},
    }
    mask_prefix = "direct.trust."

    def __init__(self, grid_deg: np.ndarray, array: Array, settings: CircularSettings) -> None:
        super().__init__(grid_deg, array, settings)
        if not len(grid_deg):
            return
        self._templates = Templates(
            grid_deg, array, settings.free_field_share, settings.smooth_doas
        )
        apart_deg = angles.distance(self._templates.azimuth_deg[:, None], array.arc_deg)
        self._on_arc = apart_deg.argmin(axis=1)
        if not settings.pretrained:
            self._weights.clear()
        self._set({"share_at_labelled": 0.5, "tempering": TEMPERING})
        self._set_parameters(Parameters.blank(self._templates, settings.latent_size))

    @staticmethod
    def learns_without_labels(settings: Mapping[str, Any]) -> bool:
        return settings.get("pretrained", True)

    @functools.cached_property
    def vae(self) -> CircularVae:
        parameters = Parameters(*(self._weights[name] for name in _PARAMETERS))
        return CircularVae(self._templates, parameters, self.settings.match_gains)

    def fit(self, data: TrainingData, progress: Progress, checkpoint: bytes | None = None) -> None:
        data = self._distinct_windows(data)
        if len(self.grid_deg):
            self._fit_with_labels(data, progress, checkpoint)
        elif self.settings.unlabelled:
            pooled, sums = self._pooled(data.unlabelled)
            self._calibrate(
                sums[:0], np.empty((0, 2)), self._segments(pooled, sums, data.unlabelled)
            )

    def _fit_with_labels(
        self, data: TrainingData, progress: Progress, checkpoint: bytes | None
    ) -> None:
        from vaessl.methods.circular.training import Training  # Only this needs torch.

        settings = self.settings
        others = data.unlabelled if settings.unlabelled else data.labelled
        (labelled, labelled_sums), (unlabelled, unlabelled_sums), (validation, validation_sums) = (
            self._pooled(windows) for windows in (data.labelled, others, data.validation)
        )
        if settings.pretrained:
            segments = self._segments(unlabelled, unlabelled_sums, others)
            self._calibrate(*sums_by_label(labelled_sums, data.labelled), segments)
        labelled = self._with_direct(labelled, labelled_sums)
        unlabelled = self._with_direct(unlabelled, unlabelled_sums)
        classes = angles.nearest(data.validation.azimuth_deg, self.grid_deg)

        def validate(parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
            self._set_parameters(parameters)
            posterior = self._posterior(self._with_direct(validation, validation_sums))
            return np.log(self._by_class(posterior) + 1e-4), classes

        training = Training(self.vae, settings, data, (labelled, unlabelled), self.device)
        self._set_parameters(parameters := training.run(validate, progress, checkpoint))
        if settings.unlabelled:
            self._set({"share_at_labelled": self._share_at_labelled(unlabelled)})

        def cross_entropy(tempering: float) -> float:
            self._set({"tempering": tempering})
            return -validate(parameters)[0][range(len(classes)), classes].mean()

        self._set({"tempering": min(_TEMPERINGS, key=cross_entropy)})

    def spatial_maps(
        self, blocks: Iterable[Spectra], sources: int, lookahead: int
    ) -> LikelihoodMaps | SpatialSpectra | None:
        """Several sources get the direct sound alone, since a fingerprint is that of one."""
        return (
            super().spatial_maps(blocks, sources, lookahead) if self.settings.pretrained else None
        )

    def window_maps(self, blocks: Iterable[Spectra], lookahead: int) -> Iterator[Maps]:
        if not len(self.grid_deg):
            return super().window_maps(blocks, lookahead)
        places = self._on_arc[: len(self.grid_deg)]
        matcher = FingerprintMatcher(self._fingerprint_leads, self.array, places, lookahead)
        return matcher.added_to(super().window_maps(matcher.passing(blocks), lookahead))

    def estimate(self, windows: Windows) -> Tracks:
        """The posterior's median, which minimises absolute error, refined by the mass near it."""
        if not len(self.grid_deg):
            return super().estimate(windows)
        pooled, sums = self._pooled(windows)
        posterior = self._posterior(self._with_direct(pooled, sums))
        places_deg, rows = self._templates.azimuth_deg, np.arange(len(posterior))[:, None]
        centre_deg = places_deg[posterior.argmax(axis=1)]
        if self.array.front_deg is not None:  # The two ends of a line's range do not meet.
            centre_deg[:] = self.array.front_deg
        turns = angles.turn(centre_deg[:, None], places_deg)
        order = turns.argsort(kind="stable")
        ascending, mass = turns[rows, order], posterior[rows, order]
        median = ascending[rows, (mass.cumsum(axis=1) < 0.5).sum(axis=1, keepdims=True)]
        near = mass * (np.abs(ascending - median) <= _NEAR_DEG)
        azimuth_deg = self.array.mirrored_to_front(
            (near * ascending).sum(1) / near.sum(1) + centre_deg
        )
        confidence = self._by_class(posterior)[
            rows[:, 0], angles.nearest(azimuth_deg, self.grid_deg)
        ]
        elevation_deg = self._elevations(sums, azimuth_deg) if self.settings.pretrained else None
        return Tracks.of(azimuth_deg, confidence.clip(0, 1), elevation_deg=elevation_deg)

    def generate(self, azimuth_deg: np.ndarray) -> np.ndarray | None:
        if not len(self.grid_deg):
            return None
        z = np.zeros(self.settings.latent_size, np.float32)
        mean = self.vae.decode(angles.nearest(azimuth_deg, self.grid_deg), z)
        by_pair = (mean[:, 0] + 1j * mean[:, 1]).reshape(len(mean), len(self.array.pairs), BINS)
        chain = [self.array.pairs.index(pair) for pair in pairwise(range(self.array.microphones))]
        phase = np.angle(np.sign(by_pair[:, chain]).cumprod(axis=1))
        return np.repeat(phase[:, None], WINDOW_FRAMES, axis=1)

    def _set_parameters(self, parameters: Parameters) -> None:
        self._set(dict(zip(_PARAMETERS, parameters, strict=True)))
        vars(self).pop("vae", None)

    def _distinct_windows(self, data: TrainingData) -> TrainingData:
        """As many labelled windows as fit in memory, and unlabelled ones that overlap by half."""
        starts = data.unlabelled.starts
        starts = starts[np.unique(starts // STRIDE, return_index=True)[1]]
        data = replace(data, unlabelled=Windows(data.unlabelled.frames, starts))
        if not len(self.grid_deg):
            return data
        most = max(_MAX_LABELLED // len(self.array.pairs) // len(self.grid_deg), 1)
        classes = angles.nearest(data.labelled.azimuth_deg, self.grid_deg)
        sample = balanced_sample(classes, most, [data.seed])
        return replace(data, labelled=data.labelled.select(sample))

    def _pooled(self, windows: Windows) -> tuple[Pooled, np.ndarray]:
        """Without the direct sound, whose sums come beside it, as its steering may yet change."""
        parts: list[np.ndarray] = []
        done = 0
        for block in windows.blocks():
            spectra, sums = Spectra.of(block.frames), np.empty((len(block), 0), np.float32)
            if self.settings.pretrained:
                sums = sums_alone(self.new_mask(), block, spectra)
            new = *pool(spectra, block.starts, self.array, self.settings), sums
            parts = parts or [np.empty((len(windows), *each.shape[1:]), np.float32) for each in new]
            for part, rows in zip(parts, new, strict=True):
                part[done : done + len(block)] = rows
            done += len(block)
        return Pooled(parts[0], parts[1], np.zeros((done, 1), np.float32)), parts[2]

    def _segments(self, pooled: Pooled, sums: np.ndarray, windows: Windows) -> np.ndarray:
        """A steady sound is mostly its echoes, and without a label says nothing of the array."""
        shares = onset_share(pooled.cues) * self.settings.unlabelled
        return segment_sums(
            sums * shares * (shares > _ONSETS_BY_CHANCE), windows.starts, self.array
        )

    def _with_direct(self, pooled: Pooled, sums: np.ndarray) -> Pooled:
        if not self.settings.pretrained:
            return pooled
        batches = np.array_split(sums, -(-len(sums) // 1024))
        direct = np.concatenate([self.steering(batch)[:, self._on_arc] for batch in batches])
        # A steady sound has no onsets, so there the templates, which know the room, decide.
        return pooled._replace(
            direct=(direct - direct.max(1, keepdims=True)) * onset_share(pooled.cues)
        )

    def _fingerprint_leads(
        self, spectra: Spectra, starts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The nats by which each labelled position leads all elsewhere, and the share of onsets."""
        point, cues = pool(spectra, starts, self.array, self.settings)
        room = self._weights["tempering"] * self._evidence(
            Pooled(point, cues, np.zeros_like(point[:, 0, :1]))
        )
        labelled, elsewhere = np.split(room, [len(self.grid_deg)], axis=1)
        return labelled - elsewhere.max(axis=1, keepdims=True), onset_share(cues)

    def _share_at_labelled(self, unlabelled: Pooled) -> float:
        """How much of the unlabelled audio comes from the labelled positions."""
        sample = unlabelled.take(slice(None, None, -(-len(unlabelled.point) // 2000)))
        evidence, share = TEMPERING * self.vae.evidence(sample), 0.5
        for _ in range(10):
            at_labelled = softmax(evidence + self.vae.log_prior(share))[:, : len(self.grid_deg)]
            # Never certain, for the model may later be used in another room.
            share = float(at_labelled.sum(axis=1).mean().clip(0.05, 0.95))
        return share

    def _evidence(self, windows: Pooled) -> np.ndarray:
        return self.vae.evidence(windows, SOURCE_SHARES if self.settings.match_noise else (1,))

    def _posterior(self, windows: Pooled) -> np.ndarray:
        room = self._weights["tempering"] * (self._evidence(windows) - windows.direct / TEMPERING)
        direct, doas = _DIRECT_SHARE * windows.direct, len(self.grid_deg)
        posterior = softmax(
            room + direct + self.vae.log_prior(float(self._weights["share_at_labelled"]))
        )
        spread = softmax((_ELSEWHERE_TEMPERING * room + direct)[:, doas:])
        posterior[:, doas:] = posterior[:, doas:].sum(axis=1, keepdims=True) * spread
        return posterior

    def _by_class(self, posterior: np.ndarray) -> np.ndarray:
        """The mass in each DOA's cell. An azimuth on a border gives half to either side."""
        cells = np.eye(len(self.grid_deg), dtype=np.float32)
        sides = (
            angles.nearest(self._templates.azimuth_deg + n, self.grid_deg) for n in (-1e-6, 1e-6)
        )
        return posterior @ sum(cells[side] / 2 for side in sides)
