"""The batches that each recipe feeds to the M2 objective."""

import math
import time
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import torch
from pydantic import Field, model_validator
from torch import Tensor

from vaessl.core.array import Array
from vaessl.engine.spectra.frames import Frames
from vaessl.engine.spectra.stft import BINS, WINDOW_FRAMES
from vaessl.engine.spectra.windows import Windows
from vaessl.methods.base import TrainingData
from vaessl.methods.optimisation import Step, Terms, descend, draw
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
    inference: Literal["direct", "svi"] = Field("direct", description="svi trains by Pyro")

    @model_validator(mode="before")
    @classmethod
    def _svi_sums_over_all(cls, given: Any) -> Any:
        if given.get("inference", cls.model_fields["inference"].default) != "svi":
            return given
        if str(given.get("candidates", 0)) != "0":
            raise ValueError("svi sums over all labels. Leave out candidates")
        return given | {"candidates": 0}


class VaeSsl(ClassifierLocalizer):
    settings_type = VaeSslSettings
    settings: VaeSslSettings

    def __init__(self, grid_deg: np.ndarray, array: Array, settings: VaeSslSettings) -> None:
        super().__init__(grid_deg, array, settings)
        self.network = self.new_network(len(grid_deg), array.microphones - 1)

    def new_network(self, doas: int, pairs: int) -> M2:
        return M2(doas, pairs)

    def step_on(self, data: TrainingData) -> Step:
        classes = self.classes(data.labelled.azimuth_deg)

        def take(step: int, generator: torch.Generator, adam: torch.optim.Optimizer) -> Terms:
            sizes = batch_sizes(step, len(data.labelled), len(data.unlabelled), self.settings)
            labelled = draw(len(data.labelled), sizes[0], generator)
            unlabelled = draw(len(data.unlabelled), sizes[1], generator)
            parts = data.labelled.gather(labelled), data.unlabelled.gather(unlabelled)
            return self._step(self.scaled(Frames.join(parts)), classes[labelled], generator, adam)

        return take

    def _step(
        self, windows: Tensor, classes: Tensor, draws: torch.Generator, adam: torch.optim.Optimizer
    ) -> Terms:
        alpha, candidates = self.settings.alpha, self.settings.candidates or len(self.grid_deg)
        if self.settings.inference == "svi":
            from vaessl.methods.paper.svi import svi_step

            loss = svi_step(self.network, windows, classes, alpha, draws, adam)
            return {"total": torch.tensor(loss)}
        sums = self.network.loss_terms(windows, classes, alpha, candidates, draws)
        return descend({name: total / len(windows) for name, total in sums.items()}, adam)

    @staticmethod
    def trains_for_long(settings: Mapping[str, Any]) -> bool:
        return settings["recipe"] == "paper" or settings["inference"] == "svi"

    def expected_seconds(self) -> float:
        """From one step on flat windows, after a small one that compiles the kernels."""
        rows = (self.array.microphones - 1) * WINDOW_FRAMES
        idle = torch.optim.SGD(self.parameters(), 0)
        for batch in (1, self.settings.batch):
            started = time.perf_counter()
            windows, classes = self.tensor(np.ones((batch, rows, BINS))), self.classes(np.empty(0))
            terms = self._step(windows, classes, torch.Generator(), idle)
            terms["total"].item()  # Waits for a GPU.
        return (time.perf_counter() - started) * self.settings.steps

    def generate(self, azimuth_deg: np.ndarray) -> np.ndarray:
        return self.decode(azimuth_deg, np.zeros((len(azimuth_deg), LATENT)))

    def encode_and_decode(self, windows: Windows) -> tuple[np.ndarray, np.ndarray]:
        azimuth_deg, latent = self.encode(windows.gather())
        return latent, self.decode(azimuth_deg, latent)

    @torch.no_grad()
    def posterior(self, windows: Frames) -> np.ndarray:
        """q(y | x) of gathered windows."""
        return self.classifier.tuned(self.scaled(windows)).softmax(dim=1).cpu().numpy()

    @torch.no_grad()
    def encode(self, windows: Frames) -> tuple[np.ndarray, np.ndarray]:
        """Each gathered window's likeliest DOA, and the mean of z at that."""
        encoder = self.network.encoder
        azimuth_deg = self.grid_deg[self.posterior(windows).argmax(1)]
        labels = self.network.one_hot(self.classes(azimuth_deg))
        mean, _ = encoder(encoder.trunk.tuned(self.scaled(windows)), labels)
        return azimuth_deg, mean.cpu().numpy()

    @torch.no_grad()
    def decode(self, azimuth_deg: np.ndarray, latent: np.ndarray) -> np.ndarray:
        """The mean phase in radians, of shape (rows, frames, microphones − 1, bins)."""
        labels = self.network.one_hot(self.classes(azimuth_deg))
        mean = self.network.decoder(labels, self.tensor(latent))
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
