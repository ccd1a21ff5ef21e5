"""The batches that each recipe feeds to the M2 objective."""

import math
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from pydantic import Field

from vaessl.core.array import Array
from vaessl.engine.spectra.frames import Frames
from vaessl.engine.spectra.stft import BINS, WINDOW_FRAMES
from vaessl.methods.base import TrainingData
from vaessl.methods.optimisation import Terms, draw
from vaessl.methods.paper.cnn import ClassifierLocalizer, RecipeSettings
from vaessl.methods.paper.kernels import LATENT
from vaessl.methods.paper.objective import M2


class VaeSslSettings(RecipeSettings):
    paper_recipe = RecipeSettings.paper_recipe | {
        "steps": 9100,
        "alpha": 5000,
        "candidates": 0,
        "labelled_batch": 0,
        "warmup_share": 0,
    }
    alpha: float = Field(10, ge=0, le=1e6, description="weight of the classification term")
    candidates: int = Field(3, ge=0, description="likeliest labels summed over; 0 sums over all")
    labelled_batch: int = Field(
        12, ge=0, le=4096, description="labelled windows in each step; 0 gives them their own steps"
    )
    warmup_share: float = Field(0.1, ge=0, le=1, description="first steps, on labels alone")


class VaeSsl(ClassifierLocalizer):
    settings_type = VaeSslSettings
    settings: VaeSslSettings

    def __init__(self, grid_deg: np.ndarray, array: Array, settings: VaeSslSettings) -> None:
        super().__init__(grid_deg, array, settings)
        self.network = M2(len(grid_deg), array.microphones - 1)

    def loss(self, data: TrainingData) -> Callable[[int, torch.Generator], Terms]:
        classes = self.classes(data.labelled.azimuth_deg)
        candidates = self.settings.candidates or len(self.grid_deg)

        def terms(step: int, generator: torch.Generator) -> Terms:
            sizes = batch_sizes(step, len(data.labelled), len(data.unlabelled), self.settings)
            labelled = draw(len(data.labelled), sizes[0], generator)
            unlabelled = draw(len(data.unlabelled), sizes[1], generator)
            batch = Frames.join(
                [data.labelled.gather(labelled), data.unlabelled.gather(unlabelled)]
            )
            sums = self.network.loss_terms(
                self.scaled(batch), classes[labelled], self.settings.alpha, candidates, generator
            )
            return {name: total / len(batch) for name, total in sums.items()}

        return terms

    @staticmethod
    def trains_for_long(settings: Mapping[str, Any]) -> bool:
        return settings["recipe"] == "paper"

    def expected_seconds(self) -> float:
        """From one step on flat windows, after a small one that compiles the kernels."""
        rows, generator = (self.array.microphones - 1) * WINDOW_FRAMES, torch.Generator()
        candidates = self.settings.candidates or len(self.grid_deg)
        for batch in (1, self.settings.batch):
            started = time.perf_counter()
            windows, classes = self.tensor(np.ones((batch, rows, BINS))), self.classes(np.empty(0))
            terms = self.network.loss_terms(windows, classes, 0, candidates, generator)
            loss = torch.stack(list(terms.values())).sum()
            loss.backward()
            loss.item()  # Waits for a GPU.
        return (time.perf_counter() - started) * self.settings.steps

    @torch.no_grad()
    def generate(self, azimuth_deg: np.ndarray) -> np.ndarray:
        labels = self.network.one_hot(self.classes(azimuth_deg))
        mean = self.network.decoder(labels, labels.new_zeros(len(labels), LATENT))
        mean = mean.unflatten(1, (-1, WINDOW_FRAMES)).transpose(1, 2)
        return ((mean.clamp(0, 1) - 0.5) * 2 * math.pi).cpu().numpy()


def batch_sizes(
    step: int, labelled: int, unlabelled: int, settings: VaeSslSettings
) -> tuple[int, int]:
    """How many labelled and unlabelled windows go into `step`, which counts from 1."""
    if step <= settings.warmup_share * settings.steps:
        return settings.batch, 0
    if settings.labelled_batch:
        return settings.labelled_batch, settings.batch
    # As in the paper, labelled batches are spread through each epoch in proportion.
    own, others = (math.ceil(count / settings.batch) for count in (labelled, unlabelled))
    return (settings.batch, 0) if (step - 1) * own % (own + others) < own else (0, settings.batch)
