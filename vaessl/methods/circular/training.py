"""One step's loss: the ELBO of labelled windows, their neighbours, and unlabelled stretches."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import one_hot

from vaessl.features.frames import WINDOW_FRAMES
from vaessl.features.splits import balanced_sample
from vaessl.features.windows import Windows
from vaessl.geometry import angles
from vaessl.methods.base import TrainingData
from vaessl.methods.circular.neighbours import smooth_over_time
from vaessl.methods.circular.objective import TEMPERING, CircularVae
from vaessl.methods.circular.pooling import Pooled
from vaessl.methods.circular.settings import CircularSettings
from vaessl.methods.optimisation import Terms, draw

_STRIDE = WINDOW_FRAMES // 2
_MAX_LABELLED = 8000
_LABELLED_BATCH = 37
_NEIGHBOURS_A_SIDE = 3
_STRETCHES, _STRETCH_WINDOWS = 12, 10
_FINGERPRINT_SCALE = 0.25


def distinct_windows(data: TrainingData, grid_deg: np.ndarray, pairs: int) -> TrainingData:
    """As many labelled windows as fit in memory, and unlabelled ones that overlap by half."""
    classes = angles.nearest(data.labelled.azimuth_deg, grid_deg)
    kept = balanced_sample(classes, max(_MAX_LABELLED // pairs // len(grid_deg), 1), [data.seed])
    starts = data.unlabelled.starts
    starts = starts[np.unique(starts // _STRIDE, return_index=True)[1]]
    unlabelled = Windows(data.unlabelled.frames, starts)
    return replace(data, labelled=data.labelled.select(kept), unlabelled=unlabelled)


class Loss:
    def __init__(
        self,
        network: CircularVae,
        settings: CircularSettings,
        data: TrainingData,
        labelled: Pooled,
        unlabelled: Pooled,
    ) -> None:
        self._network, self._settings = network, settings
        self._labelled, self._unlabelled = labelled, unlabelled
        device, doas = network.shared.device, network.templates.doas
        grid_deg, fine_deg = np.split(network.templates.azimuth_deg, [doas])
        classes = angles.nearest(data.labelled.azimuth_deg, grid_deg)
        self._classes = torch.as_tensor(classes, device=device)
        self._label_count = len(np.unique(data.labelled.starts // _STRIDE))
        self._twin = doas + torch.as_tensor(angles.nearest(grid_deg, fine_deg), device=device)
        self._prior = network.log_prior(0.5)
        self._next_to_label = None
        is_one_stream = data.labelled.frames is data.unlabelled.frames
        if settings.unlabelled and settings.stay_probability and is_one_stream:
            borders = (data.unlabelled.starts[1:] + data.unlabelled.starts[:-1]) / 2
            self._next_to_label = torch.as_tensor(np.searchsorted(borders, data.labelled.starts))

    def mean_point(self) -> Tensor:
        return self._unlabelled.point.mean(dim=0)

    def __call__(self, step: int, generator: torch.Generator) -> Terms:
        templates, fingerprints = self._network.templates()
        warming_up = step <= self._settings.warmup_share * self._settings.steps
        weight = self._label_count * (1 if warming_up else self._settings.label_weight)
        batch = torch.as_tensor(draw(len(self._classes), _LABELLED_BATCH, generator))
        evidence = self._evidence(self._labelled.take(batch), templates)
        terms = {"labelled": -weight * self._at_class(evidence, self._classes[batch]).mean()}
        if self._next_to_label is not None:
            terms["neighbours"] = -weight * self._neighbours(batch[:16], templates)
        if self._settings.unlabelled:
            # Half-overlapping windows count each frame twice.
            count = len(self._unlabelled.point) / 2
            fixed = templates.detach() if warming_up else templates
            terms["unlabelled"] = -count * self._stretches(fixed, generator)
        terms["smoothness"] = (fingerprints / _FINGERPRINT_SCALE).square().sum()
        return {name: term / 1000 for name, term in terms.items()}

    @torch.no_grad()
    def share_at_labelled(self) -> float:
        """How much of the unlabelled audio comes from the labelled positions."""
        if not self._settings.unlabelled:
            return 0.5
        sample = torch.arange(0, count := len(self._unlabelled.point), -(-count // 2000))
        evidence = self._network.evidence(self._unlabelled.take(sample))
        share = 0.5
        for _ in range(10):
            posterior = (TEMPERING * evidence + self._network.log_prior(share)).softmax(dim=1)
            # Never certain, for the model may later be used in another room.
            share = posterior[:, : len(self._twin)].sum(dim=1).mean().clamp(0.05, 0.95).item()
        return share

    def _evidence(self, windows: Pooled, templates: Tensor) -> Tensor:
        return self._network.infer(windows, templates)[0]

    def _at_class(self, evidence: Tensor, classes: Tensor) -> Tensor:
        """A window from a labelled position also teaches what a source near it would be like."""
        rows = torch.arange(len(classes))
        return evidence[rows, ..., classes] + evidence[rows, ..., self._twin[classes]]

    def _window_evidence(self, index: Tensor, templates: Tensor) -> Tensor:
        inside = index.flatten().clamp(0, len(self._unlabelled.point) - 1)
        return self._evidence(self._unlabelled.take(inside), templates).unflatten(0, index.shape)

    def _neighbours(self, batch: Tensor, templates: Tensor) -> Tensor:
        """A label may fall on a pause; the sound around it then teaches its DOA instead."""
        assert self._next_to_label is not None
        side, classes, doas = _NEIGHBOURS_A_SIDE, self._classes[batch], len(self._twin)
        index = self._next_to_label[batch, None] + torch.arange(-side, side + 1)
        evidence = self._window_evidence(index, templates)
        with torch.no_grad():
            logits = torch.logaddexp(
                TEMPERING * evidence[..., :doas], TEMPERING * evidence[..., self._twin]
            )
            logits[:, side] = one_hot(classes, doas).log()
            posterior = smooth_over_time(logits, self._settings.stay_probability)
            same_source = posterior[torch.arange(len(batch)), :, classes]
            same_source[:, side] = 0
        return (same_source * self._at_class(evidence, classes)).sum(dim=1).mean() / 2

    def _stretches(self, templates: Tensor, generator: torch.Generator) -> Tensor:
        room = max(len(self._unlabelled.point) - _STRETCH_WINDOWS + 1, 1)
        first = torch.randint(room, (_STRETCHES, 1), generator=generator)
        evidence = self._window_evidence(first + torch.arange(_STRETCH_WINDOWS), templates)
        logits = TEMPERING * evidence.detach() + self._prior
        posterior = smooth_over_time(logits, self._settings.stay_probability)
        as_if_elsewhere = posterior[..., : len(self._twin)] * evidence[..., self._twin]
        return ((posterior * evidence).sum(dim=2) + as_if_elsewhere.sum(dim=2)).mean()
