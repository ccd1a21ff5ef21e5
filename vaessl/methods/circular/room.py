"""The room's fingerprint: the whole sound of each labelled position, with its echoes."""

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.engine.buffers import Queue, Sliding, nearby_sums
from vaessl.engine.interface import Maps
from vaessl.engine.spectra.spectra import Spectra
from vaessl.engine.spectra.stft import BINS, STRIDE, WINDOW_FRAMES
from vaessl.engine.steering.posterior import softmax
from vaessl.engine.tuning import Background
from vaessl.methods.base import Localizer, Progress, TrainingData
from vaessl.methods.circular.objective import SOURCE_SHARES, TEMPERING, CircularVae, Parameters
from vaessl.methods.circular.pooling import Pooled, onset_share, pool
from vaessl.methods.circular.settings import CircularSettings, Fingerprints
from vaessl.methods.circular.templates import Templates

MATCHES_ONSETS, LABELS_ARE_ECHOES = "matches_onsets", "labels_are_echoes"
_TEMPERINGS = (0.3, 0.2, 0.15)
# Away from the labelled positions, the unknown fingerprint adds error that no frame averages out.
_ELSEWHERE_TEMPERING = 0.4
# The templates hear the same frames, so the direct sound is tempered.
_DIRECT_SHARE = 0.25
_NEAR_DEG = 2.6
# The names under which models store their weights.
_PARAMETERS = Parameters(
    *("network.shared", "network.loadings"),
    *("network.templates.learned", "network.templates.elsewhere_offset"),
    *("network.trust.0.weight", "network.trust.0.bias"),
    *("network.trust.2.weight", "network.trust.2.bias", "network.trust_by_bin"),
)
_EVERY = Fingerprints.MATCHED_EVERY_WINDOWS
Match = Callable[[Spectra, np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]
"""As `RoomFingerprint.matched`."""


class RoomFingerprint(Localizer):
    settings: CircularSettings

    def __init__(self, grid_deg: np.ndarray, array: Array, settings: CircularSettings) -> None:
        super().__init__(grid_deg, array, settings)
        self._templates = Templates(
            grid_deg, array, settings.free_field_share, settings.smooth_doas
        )
        apart_deg = angles.distance(self._templates.azimuth_deg[:, None], array.arc_deg)
        self.on_arc = apart_deg.argmin(axis=1)
        """The index in the array's arc of each labelled position, and then of those elsewhere."""
        self._nearest_elsewhere = apart_deg[len(grid_deg) :].argmin(axis=0)
        self._set({"share_at_labelled": 0.5, "tempering": TEMPERING})
        self._set({MATCHES_ONSETS: True, LABELS_ARE_ECHOES: False})
        self._set_parameters(Parameters.blank(self._templates, settings.latent_size))

    @functools.cached_property
    def vae(self) -> CircularVae:
        parameters = Parameters(*(self._weights[name] for name in _PARAMETERS))
        return CircularVae(self._templates, parameters)

    @property
    def matches_onsets(self) -> bool:
        """Whether in recordings it counts for talkers too, or only for steady sounds."""
        return bool(self._weights[MATCHES_ONSETS])

    def learn(
        self,
        data: TrainingData,
        pooled: Sequence[Pooled],
        progress: Progress,
        checkpoint: bytes | None,
        labels_are_echoes: bool,
    ) -> None:
        """`pooled` holds the labelled windows, the unlabelled ones, and those of validation."""
        from vaessl.methods.circular.training import Training  # Only this needs torch.

        self._set({LABELS_ARE_ECHOES: labels_are_echoes})
        labelled, unlabelled, validation = pooled
        classes = angles.nearest(data.validation.azimuth_deg, self.grid_deg)

        def validate(parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
            self._set_parameters(parameters)
            return np.log(self._by_class(self._posterior(validation)) + 1e-4), classes

        training = Training(self.vae, self.settings, data, (labelled, unlabelled), self.device)
        self._set_parameters(parameters := training.run(validate, progress, checkpoint))
        if self.settings.unlabelled:
            share = self._share_at_labelled(unlabelled)
            matches = (
                min(share, self.share_near_labelled(unlabelled.direct)) > Fingerprints.LEAST_SHARE
            )
            self._set({"share_at_labelled": share, MATCHES_ONSETS: matches})

        def cross_entropy(tempering: float) -> float:
            self._set({"tempering": tempering})
            return -validate(parameters)[0][range(len(classes)), classes].mean()

        self._set({"tempering": min(_TEMPERINGS, key=cross_entropy)})

    def located(self, windows: Pooled) -> tuple[np.ndarray, np.ndarray]:
        """The posterior's median, refined by the mass near it, and a confidence."""
        posterior = self._posterior(windows)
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
        return azimuth_deg, confidence.clip(0, 1)

    def matched(
        self, spectra: Spectra, starts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of each window: how far each labelled position leads, its share of onsets, and a map.

        The map is for a steady sound. It is flat unless the labelled sound was mostly echoes, of
        which the direct sound has learned nothing.
        """
        point, cues = pool(spectra, starts, self.array, self.settings)
        whole = Pooled(point, cues, np.zeros_like(point[:, 0, :1]))
        room = self._weights["tempering"] * self.vae.evidence(whole, SOURCE_SHARES)
        nats = room - room[:, len(self.grid_deg) :].max(axis=1, keepdims=True)
        labelled, elsewhere = np.split(nats, [len(self.grid_deg)], axis=1)
        most = Fingerprints.MAX_STEADY_NATS * self._weights[LABELS_ARE_ECHOES]
        return labelled, onset_share(cues), np.maximum(elsewhere[:, self._nearest_elsewhere], -most)

    def share_near_labelled(self, direct: np.ndarray) -> float:
        """By the direct sound. A fan is in every fingerprint, so beside one all audio fits them."""
        found_deg = self._templates.azimuth_deg[direct.argmax(axis=1)]
        is_far = angles.distance(found_deg[:, None], self.grid_deg).min(1) > Fingerprints.AGREES_DEG
        heights = -direct.mean(axis=1)
        return float(1 - heights @ is_far / (heights.sum() + 1e-30))

    def generate(self, azimuth_deg: np.ndarray) -> np.ndarray:
        z = np.zeros(self.settings.latent_size, np.float32)
        mean = self.vae.decode(angles.nearest(azimuth_deg, self.grid_deg), z)
        by_pair = (mean[:, 0] + 1j * mean[:, 1]).reshape(len(mean), len(self.array.pairs), BINS)
        chain = [self.array.pairs.index(pair) for pair in pairwise(range(self.array.microphones))]
        phase = np.angle(np.sign(by_pair[:, chain]).cumprod(axis=1))
        return np.repeat(phase[:, None], WINDOW_FRAMES, axis=1)

    def _set_parameters(self, parameters: Parameters) -> None:
        self._set(dict(zip(_PARAMETERS, parameters, strict=True)))
        vars(self).pop("vae", None)

    def _set(self, weights: Mapping[str, np.ndarray | float]) -> None:
        self._weights |= {name: np.asarray(values, np.float32) for name, values in weights.items()}

    def _share_at_labelled(self, unlabelled: Pooled) -> float:
        """How much of the unlabelled audio comes from the labelled positions."""
        sample = unlabelled.take(slice(None, None, -(-len(unlabelled.point) // 2000)))
        evidence, share = TEMPERING * self.vae.evidence(sample), 0.5
        for _ in range(10):
            at_labelled = softmax(evidence + self.vae.log_prior(share))[:, : len(self.grid_deg)]
            # Never certain, for the model may later be used in another room.
            share = float(at_labelled.sum(axis=1).mean().clip(0.05, 0.95))
        return share

    def _posterior(self, windows: Pooled) -> np.ndarray:
        evidence = self.vae.evidence(windows, SOURCE_SHARES)
        room = self._weights["tempering"] * (evidence - windows.direct / TEMPERING)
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


class FingerprintMatcher:
    def __init__(
        self, match: Match, array: Array, places: np.ndarray, lookahead: int, matches_onsets: bool
    ) -> None:
        """`places` holds the index of each labelled position in the array's arc."""
        self._match, self._places = match, places
        apart_deg = angles.distance(array.arc_deg[:, None], array.arc_deg[places])
        self._agrees = (apart_deg <= Fingerprints.AGREES_DEG) & matches_onsets
        self._matched = Queue()
        self._any_onsets = Sliding(np.maximum, Background.STRIDES, lookahead)
        self._maps, self._nearby = Queue(), nearby_sums(lookahead)

    def passing(self, blocks: Iterable[Spectra]) -> Iterator[Spectra]:
        frames, unused = Queue(), 0
        for block in blocks:
            frames.put(block.magnitude[:, unused:], block.phasors[:, unused:])
            unused = max(unused - len(block), 0)
            if len(starts := np.arange(0, len(frames) - WINDOW_FRAMES + 1, _EVERY * STRIDE)):
                count = min(len(frames), spanned := len(starts) * _EVERY * STRIDE)
                matched = self._match(Spectra(*frames.take(count)), starts)
                leads, onsets, steady = (each.repeat(_EVERY, axis=0) for each in matched)
                nats = (leads - Fingerprints.MIN_LEAD_NATS).clip(0, Fingerprints.MAX_NATS)
                self._matched.put(nats, onsets, steady)
                self._any_onsets.add(onsets)
                unused = spanned - count
            yield block
        self._any_onsets.finish()

    def added_to(self, blocks: Iterable[Maps]) -> Iterator[Maps]:
        for block in blocks:
            self._maps.put(block.maps, block.sums[:, 0])
            self._nearby.add(block.maps)
            yield from self._ready()
        self._nearby.finish()
        yield from self._ready()

    def _ready(self) -> Iterator[Maps]:
        if count := min(len(self._nearby), len(self._any_onsets)):
            (maps, sums), (nats, onsets, steady) = self._maps.take(count), self._matched.take(count)
            (nearby,), (any_onsets,) = self._nearby.take(count), self._any_onsets.take(count)
            if nats.any():
                # Beside a talker, a fan at a labelled position must not win.
                shares = np.where(any_onsets > 0, onsets * self._agrees[nearby.argmax(axis=1)], 1)
                np.add.at(maps.T, self._places, (nats * shares).T)
            yield Maps(maps + steady * (any_onsets == 0), sums[:, None])
