"""From the model's evidence to a continuous azimuth and a calibrated confidence."""

from itertools import pairwise
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d

from vaessl.features.frames import WINDOW_FRAMES
from vaessl.features.windows import Windows, memo_of
from vaessl.geometry import angles
from vaessl.geometry.array import Array
from vaessl.methods.base import Localizer, Progress, TrainingData, WindowDoas
from vaessl.methods.circular.direct_sound import DirectSound
from vaessl.methods.circular.objective import TEMPERING, CircularVae
from vaessl.methods.circular.pooling import Pooled, onset_share, pool
from vaessl.methods.circular.settings import CircularSettings
from vaessl.methods.circular.templates import Templates
from vaessl.methods.circular.training import Loss, distinct_windows
from vaessl.methods.optimisation import initialise, one_torch_thread, optimise, seeded_generator

_TEMPERINGS = (0.3, 0.2, 0.15)
# Away from the labelled positions, the unknown fingerprint adds error that no frame averages out.
_ELSEWHERE_TEMPERING = 0.4
# The templates hear the same frames, so the direct sound is only partly news.
_DIRECT_SHARE = 0.25
_NEAR_DEG = 2.6
# In a recording, a fingerprint must lead by the first, and then adds at most the second.
_FINGERPRINT_DOUBT, _FINGERPRINT_NATS = 6, 4
_NEARBY_WINDOWS, _AGREES_DEG = 9, 10


class CircularVaeSsl(Localizer):
    settings_type = CircularSettings
    settings: CircularSettings
    normalisation = "each bin's cross-spectrum and level difference over its energy in the window"
    revision = 2
    settings_of_revisions: ClassVar = {1: {"pretrained": False, "match_gains": False}}

    def __init__(self, grid_deg: np.ndarray, array: Array, settings: CircularSettings) -> None:
        super().__init__(grid_deg, array, settings)
        templates = Templates(grid_deg, array, settings.free_field_share, settings.smooth_doas)
        self.network = CircularVae(templates, settings.latent_size, settings.match_gains)
        self.share_at_labelled = nn.Buffer(torch.tensor(0.5))
        self.tempering = nn.Buffer(torch.tensor(TEMPERING))
        self.direct = DirectSound(array) if settings.pretrained else None
        self.remembers = self.separates = settings.pretrained
        self._on_arc = angles.distance(templates.azimuth_deg[:, None], array.arc_deg).argmin(axis=1)

    def fit(self, data: TrainingData, progress: Progress, checkpoint: bytes | None = None) -> None:
        data = distinct_windows(data, self.grid_deg, len(self.array.pairs))
        others = data.unlabelled if self.settings.unlabelled else data.labelled
        sums = [self._direct_sums(windows) for windows in (data.labelled, others)]
        if self.direct:
            by_doa = sums[0].new_zeros(len(self.grid_deg), *sums[0].shape[1:])
            by_doa.index_add_(0, self.classes(data.labelled.azimuth_deg), sums[0])
            # A few labels cannot prove a bend, but free air would sort a head's audio wrongly.
            self.direct.adapt(by_doa, self.grid_deg, on_trial=True)
        labelled, unlabelled = self._pool(data.labelled, sums[0]), self._pool(others, sums[1])
        loss = Loss(self.network, self.settings, data, labelled, unlabelled)
        generator = seeded_generator(data.seed, 0)
        initialise(self.network, generator)
        with torch.no_grad():
            self.network.trust.get_parameter("2.weight").mul_(0.1)
            self.network.shared.copy_(loss.mean_point())
            self.network.loadings.copy_(
                0.03 * torch.randn(self.network.loadings.shape, generator=generator)
            )
        validation, classes = self._pool(data.validation), self.classes(data.validation.azimuth_deg)

        def validate() -> tuple[Tensor, Tensor]:
            return self._by_class(self._posterior(validation)).add(1e-4).log(), classes

        with one_torch_thread():  # A step is hundreds of small operations, which a second slows.
            optimise(self, self.settings, loss, validate, data.seed, progress, checkpoint)
        self.share_at_labelled.fill_(loss.share_at_labelled())
        with torch.no_grad():
            if self.direct and self.settings.unlabelled:
                # Unlabelled windows that carry a labelled position's fingerprint teach its bend.
                for batch in torch.arange(len(others)).split(1024):
                    there = self._posterior(unlabelled.take(batch))[:, : len(self.grid_deg)]
                    by_doa += torch.tensordot(there.T * (there.T > 0.9), sums[1][batch], 1)
            if self.direct:
                self.direct.adapt(by_doa, self.grid_deg)
                validation = self._pool(data.validation)

            def cross_entropy(tempering: float) -> float:
                self.tempering.fill_(tempering)
                return nn.functional.nll_loss(*validate()).item()

            self.tempering.fill_(min(_TEMPERINGS, key=cross_entropy))

    def evidence(self, windows: Windows) -> Tensor:
        """The direct sound decides. A fingerprint adds to it, where one clearly fits."""
        assert self.direct is not None
        evidence, memo = self.direct.evidence(windows), memo_of(windows)
        if "fingerprints" not in memo:  # Live, they would cost as much as all else.
            memo["fingerprints"] = self._fingerprints(windows)
        boost, onsets = memo["fingerprints"]
        if onsets.max() > 0:  # Beside a talker, a fan at a labelled position must not win.
            nearby = avg_pool1d(evidence.T, _NEARBY_WINDOWS, 1, _NEARBY_WINDOWS // 2).T
            heard_deg = self.array.arc_deg[nearby.argmax(dim=1).cpu().numpy()]
            agrees = angles.distance(heard_deg[:, None], self.grid_deg) <= _AGREES_DEG
            boost = boost * (onsets * self.tensor(agrees))
        return evidence.index_add(1, self.tensor(self._on_arc[: len(self.grid_deg)]), boost)

    def _fingerprints(self, windows: Windows) -> tuple[Tensor, Tensor]:
        """The nats that each labelled position earns, and each window's share of onsets."""
        pooled = pool(windows, self.array, self.settings, self.tensor(np.zeros((len(windows), 1))))
        room, doas = self.tempering * self.network.evidence(pooled), len(self.grid_deg)
        lead = room[:, :doas] - room[:, doas:].amax(dim=1, keepdim=True)
        return (lead - _FINGERPRINT_DOUBT).clamp(0, _FINGERPRINT_NATS), onset_share(pooled.cues)

    def moments(self, windows: Windows) -> Tensor:
        """The direct sound alone, since a fingerprint is that of one source."""
        assert self.direct is not None
        return self.direct.moments(windows)

    def streamline(self) -> None:
        if self.direct:
            self.direct.steering().compact()

    def estimate(self, windows: Windows) -> WindowDoas:
        """The posterior's median, which minimises absolute error, refined by the mass near it."""
        posterior = self._posterior(self._pool(windows))
        places_deg = self.tensor(self.network.templates.azimuth_deg)
        centre_deg = places_deg[posterior.argmax(dim=1)].cpu().numpy()
        turns = self.tensor(angles.turn(centre_deg[:, None], self.network.templates.azimuth_deg))
        if self.array.front_deg is not None:  # The two ends of a line's range do not meet.
            from_front = angles.turn(self.array.front_deg, self.network.templates.azimuth_deg)
            centre_deg[:] = self.array.front_deg
            turns = self.tensor(from_front).expand_as(posterior)
        ascending, order = turns.sort(stable=True)
        mass = posterior.gather(1, order)
        median = ascending.gather(1, (mass.cumsum(dim=1) < 0.5).sum(dim=1, keepdim=True))
        near = mass * ((ascending - median).abs() <= _NEAR_DEG)
        turn_deg = ((near * ascending).sum(dim=1) / near.sum(dim=1)).cpu().numpy()
        azimuth_deg = self.array.as_heard(turn_deg.astype(float) + centre_deg)
        confidence = self._by_class(posterior).gather(1, self.classes(azimuth_deg)[:, None])
        return WindowDoas(azimuth_deg, confidence[:, 0].clamp(0, 1).cpu().numpy())

    @torch.no_grad()
    def generate(self, azimuth_deg: np.ndarray) -> np.ndarray:
        z = self.tensor(np.zeros(self.settings.latent_size))
        real, imaginary, _ = self.network.decode(self.classes(azimuth_deg), z).unbind(dim=1)
        by_pair = torch.complex(real, imaginary).unflatten(1, (len(self.array.pairs), -1))
        chain = [self.array.pairs.index(pair) for pair in pairwise(range(self.array.microphones))]
        phase = by_pair[:, chain].sgn().cumprod(dim=1).angle().cpu().numpy()
        return np.repeat(phase[:, None], WINDOW_FRAMES, axis=1)

    def _direct_sums(self, windows: Windows) -> Tensor:
        return (
            self.direct.sums(windows) if self.direct else self.tensor(np.zeros((len(windows), 0)))
        )

    def _pool(self, windows: Windows, sums: Tensor | None = None) -> Pooled:
        direct = self.tensor(np.zeros((len(windows), len(self._on_arc))))
        if self.direct:
            direct = self.direct(self._direct_sums(windows) if sums is None else sums)[
                :, self._on_arc
            ]
            direct -= direct.amax(dim=1, keepdim=True)
        return pool(windows, self.array, self.settings, direct)

    def _posterior(self, windows: Pooled) -> Tensor:
        evidence = self.network.evidence(windows)
        room = self.tempering * (evidence - windows.direct / TEMPERING)
        log_prior = self.network.log_prior(self.share_at_labelled.item())
        posterior = (room + _DIRECT_SHARE * windows.direct + log_prior).softmax(dim=1)
        elsewhere = slice(len(self.grid_deg), None)
        spread = (_ELSEWHERE_TEMPERING * room + _DIRECT_SHARE * windows.direct)[
            :, elsewhere
        ].softmax(dim=1)
        posterior[:, elsewhere] = posterior[:, elsewhere].sum(dim=1, keepdim=True) * spread
        return posterior

    def _by_class(self, posterior: Tensor) -> Tensor:
        """The mass in each DOA's cell. An azimuth on a border gives half to either side."""
        azimuth_deg = self.network.templates.azimuth_deg
        by_class = posterior.new_zeros(len(posterior), len(self.grid_deg))
        for nudge in (-1e-6, 1e-6):
            by_class.index_add_(1, self.classes(azimuth_deg + nudge), posterior, alpha=0.5)
        return by_class
