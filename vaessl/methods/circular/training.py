"""Training in torch, on the ELBO of labelled windows, their neighbours, and unlabelled audio."""

import copy
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import one_hot

from vaessl.core import angles
from vaessl.engine.spectra.stft import STRIDE
from vaessl.methods.base import Progress, TrainingData
from vaessl.methods.circular.objective import TEMPERING, CircularVae, Parameters
from vaessl.methods.circular.pooling import Pooled
from vaessl.methods.circular.settings import CircularSettings
from vaessl.methods.optimisation import (
    Terms,
    as_arrays,
    as_tensor,
    descend,
    draw,
    one_torch_thread,
    optimise,
    seeded_generator,
)

_LABELLED_BATCH = 37
_NEIGHBOURS_A_SIDE = 3
_STRETCHES, _STRETCH_WINDOWS = 12, 10
_FINGERPRINT_SCALE = 0.25


class Training:
    def __init__(
        self,
        start: CircularVae,
        settings: CircularSettings,
        data: TrainingData,
        pooled: tuple[Pooled, Pooled],
        device: str,
    ) -> None:
        """`pooled` holds the labelled windows and the unlabelled ones."""
        self._settings, self._seed, self._device = settings, data.seed, device
        self._labelled, self._unlabelled = (Pooled(*map(self._tensor, each)) for each in pooled)
        self._templates, doas = start.templates.converted(self._tensor), start.templates.doas
        drawn = _drawn(start.parameters._replace(shared=pooled[1].point.mean(axis=0)), data.seed)
        self._parameters = torch.nn.ParameterDict(drawn._asdict()).to(device)
        grid_deg, fine_deg = np.split(start.templates.azimuth_deg, [doas])
        classes = angles.nearest(data.labelled.azimuth_deg, grid_deg)
        self._classes = torch.as_tensor(classes, device=device)
        self._label_count = len(np.unique(data.labelled.starts // STRIDE))
        self._twin = doas + torch.as_tensor(angles.nearest(grid_deg, fine_deg), device=device)
        self._prior = self._tensor(start.log_prior(0.5))
        self._next_to_label = None
        is_one_stream = data.labelled.frames is data.unlabelled.frames
        if settings.unlabelled and settings.stay_probability and is_one_stream:
            borders = (data.unlabelled.starts[1:] + data.unlabelled.starts[:-1]) / 2
            self._next_to_label = torch.as_tensor(np.searchsorted(borders, data.labelled.starts))

    def run(
        self,
        validate: Callable[[Parameters], tuple[np.ndarray, np.ndarray]],
        progress: Progress,
        checkpoint: bytes | None,
    ) -> Parameters:
        """`validate` gives logits and true classes."""

        def validated() -> tuple[Tensor, Tensor]:
            logits, classes = validate(Parameters(**as_arrays(self._parameters)))
            return torch.tensor(logits), torch.tensor(classes)

        with one_torch_thread():  # A step is hundreds of small operations, which a second slows.
            optimise(
                self._parameters,
                self._settings,
                lambda step, generator, adam: descend(self._loss(step, generator), adam),
                validated,
                self._seed,
                progress,
                checkpoint,
            )
        return Parameters(**as_arrays(self._parameters))

    def _tensor(self, values: np.ndarray) -> Tensor:
        return as_tensor(values, self._device)

    def _loss(self, step: int, generator: torch.Generator) -> Terms:
        parameters = Parameters(**self._parameters)
        vae = fixed = CircularVae(self._templates, parameters)
        warming_up = step <= self._settings.warmup_share * self._settings.steps
        weight = self._label_count * (1 if warming_up else self._settings.label_weight)
        batch = torch.as_tensor(draw(len(self._classes), _LABELLED_BATCH, generator))
        evidence = vae.evidence(self._labelled.take(batch))
        terms = {"labelled": -weight * self._at_class(evidence, self._classes[batch]).mean()}
        if self._next_to_label is not None:
            terms["neighbours"] = -weight * self._neighbours(batch[:16], vae)
        if self._settings.unlabelled:
            # Half-overlapping windows count each frame twice.
            count = len(self._unlabelled.point) / 2
            if warming_up:
                fixed = copy.copy(vae)
                fixed.means = vae.means.detach()
            terms["unlabelled"] = -count * self._stretches(fixed, generator)
        terms["smoothness"] = (vae.fingerprints / _FINGERPRINT_SCALE).square().sum()
        return {name: term / 1000 for name, term in terms.items()}

    def _at_class(self, evidence: Tensor, classes: Tensor) -> Tensor:
        """A window from a labelled position also teaches what a source near it would be like."""
        rows = torch.arange(len(classes))
        return evidence[rows, ..., classes] + evidence[rows, ..., self._twin[classes]]

    def _window_evidence(self, index: Tensor, vae: CircularVae) -> Tensor:
        inside = index.flatten().clamp(0, len(self._unlabelled.point) - 1)
        return vae.evidence(self._unlabelled.take(inside)).unflatten(0, index.shape)

    def _neighbours(self, batch: Tensor, vae: CircularVae) -> Tensor:
        """A label may fall on a pause; the sound around it then teaches its DOA instead."""
        assert self._next_to_label is not None
        side, classes, doas = _NEIGHBOURS_A_SIDE, self._classes[batch], len(self._twin)
        index = self._next_to_label[batch, None] + torch.arange(-side, side + 1)
        evidence = self._window_evidence(index, vae)
        with torch.no_grad():
            logits = torch.logaddexp(
                TEMPERING * evidence[..., :doas], TEMPERING * evidence[..., self._twin]
            )
            logits[:, side] = one_hot(classes, doas).log()
            posterior = smooth_over_time(logits, self._settings.stay_probability)
            same_source = posterior[torch.arange(len(batch)), :, classes]
            same_source[:, side] = 0
        return (same_source * self._at_class(evidence, classes)).sum(dim=1).mean() / 2

    def _stretches(self, vae: CircularVae, generator: torch.Generator) -> Tensor:
        room = max(len(self._unlabelled.point) - _STRETCH_WINDOWS + 1, 1)
        first = torch.randint(room, (_STRETCHES, 1), generator=generator)
        evidence = self._window_evidence(first + torch.arange(_STRETCH_WINDOWS), vae)
        logits = TEMPERING * evidence.detach() + self._prior
        posterior = smooth_over_time(logits, self._settings.stay_probability)
        as_if_elsewhere = posterior[..., : len(self._twin)] * evidence[..., self._twin]
        return ((posterior * evidence).sum(dim=2) + as_if_elsewhere.sum(dim=2)).mean()


def _drawn(start: Parameters, seed: int) -> Parameters:
    """With torch's usual start for the network's layers, and small loadings."""
    drawn, generator = Parameters(*map(torch.tensor, start)), seeded_generator(seed, 0)
    for weight, bias in (
        (drawn.hidden_weight, drawn.hidden_bias),
        (drawn.output_weight, drawn.output_bias),
    ):
        for values in (weight, bias):
            values.uniform_(-(bound := weight.shape[1] ** -0.5), bound, generator=generator)
    drawn.output_weight.mul_(0.1)
    return drawn._replace(loadings=0.03 * torch.randn(drawn.loadings.shape, generator=generator))


def smooth_over_time(logits: Tensor, stay: float) -> Tensor:
    """Posteriors of a Markov chain that keeps its state with probability `stay`, or draws anew.

    `logits` has shape (stretches, windows in time order, states).
    """
    own = logits.softmax(dim=2) + 1e-12
    posterior, states = own.clone(), own.shape[2]
    for order in (range(own.shape[1]), reversed(range(own.shape[1]))):
        message = torch.ones_like(own[:, 0])
        for time in order:
            posterior[:, time] *= message
            filtered = message * own[:, time]
            message = stay * filtered / filtered.sum(dim=1, keepdim=True) + (1 - stay) / states
    return posterior / posterior.sum(dim=2, keepdim=True)
