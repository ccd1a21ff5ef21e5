"""The CNN, and what VAE-SSL has in common with it: recipes, input scaling and the classifier."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

import numpy as np
import torch
from pydantic import Field, model_validator
from torch import Tensor
from torch.nn.functional import cross_entropy

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.tracks.table import Tracks
from vaessl.engine.spectra.frames import Frames
from vaessl.engine.spectra.windows import Windows
from vaessl.methods.base import (
    LearningRate,
    Localizer,
    OptimiserSettings,
    Progress,
    Steps,
    TrainingData,
)
from vaessl.methods.optimisation import (
    Step,
    Terms,
    as_arrays,
    as_tensor,
    descend,
    draw,
    initialise,
    optimise,
    seeded_generator,
)
from vaessl.methods.paper.networks import Classifier, share_over_time, start_informed


class RecipeSettings(OptimiserSettings):
    """The declared defaults are the recipe `fast`. The recipe `paper` replaces some of them."""

    paper_recipe: ClassVar[dict[str, Any]] = {
        "learning_rate": 5e-5,
        "schedule": "constant",
        "batch": 256,
        "informed_start": False,
        "time_sharing": False,
    }
    recipe: Literal["fast", "paper"] = "fast"
    steps: Steps = 600
    learning_rate: LearningRate = 2e-3
    batch: int = Field(48, ge=1, le=4096, description="windows a step")
    informed_start: bool = True
    time_sharing: bool = True

    @model_validator(mode="before")
    @classmethod
    def _apply_recipe(cls, given: Any) -> Any:
        return cls.paper_recipe | given if given.get("recipe") == "paper" else given

    def changed_from_defaults(self) -> dict[str, Any]:
        """The recipe, and then whatever departs from it."""
        recipe = {"recipe": self.recipe} if self.recipe == "paper" else {}
        return recipe | self._changed_from(self.model_validate(recipe))


class ClassifierLocalizer(Localizer, torch.nn.Module):
    normalisation = "(phase + pi) / (2 pi), from 0 to 1"
    settings: RecipeSettings

    @property
    def classifier(self) -> Classifier:
        return next(part for part in self.modules() if isinstance(part, Classifier))

    def step_on(self, data: TrainingData) -> Step:
        raise NotImplementedError

    def fit(self, data: TrainingData, progress: Progress, checkpoint: bytes | None = None) -> None:
        initialise(self, seeded_generator(data.seed, 0))
        if self.settings.informed_start:
            start_informed(self)
        if self.settings.time_sharing:
            share_over_time(self)
        blocks = [self._inputs(block) for block in data.validation.blocks()]
        classes = self.classes(data.validation.azimuth_deg)

        def validate() -> tuple[Tensor, Tensor]:
            return torch.cat([self.classifier.sliding(*block) for block in blocks]), classes

        optimise(self, self.settings, self.step_on(data), validate, data.seed, progress, checkpoint)

    @torch.no_grad()
    def estimate(self, windows: Windows) -> Tracks:
        logits = self.classifier.sliding(*self._inputs(windows))
        return self.best_of(logits.softmax(dim=1).cpu().numpy())

    def on_device(self, device: str) -> Self:
        return super().on_device(device).to(device)

    def weights(self) -> dict[str, np.ndarray]:
        return as_arrays(self)

    def load_weights(self, weights: Mapping[str, np.ndarray]) -> None:
        self.load_state_dict({name: torch.tensor(values) for name, values in weights.items()})

    def tensor(self, array: np.ndarray) -> Tensor:
        return as_tensor(array, self.device)

    def classes(self, azimuth_deg: np.ndarray) -> Tensor:
        return self.tensor(angles.nearest(azimuth_deg, self.grid_deg))

    def scaled(self, frames: Frames) -> Tensor:
        """Gathered windows, each with its pairs' images one below the other."""
        return self._unit_range(frames).transpose(1, 2).flatten(1, 2).contiguous()

    def _unit_range(self, frames: Frames) -> Tensor:
        return self.tensor(frames.phase) / (2 * math.pi) + 0.5

    def _inputs(self, windows: Windows) -> tuple[Tensor, Tensor]:
        return self._unit_range(windows.frames), self.tensor(windows.starts)


class CnnSettings(RecipeSettings):
    paper_recipe = RecipeSettings.paper_recipe | {"steps": 3000}


class Cnn(ClassifierLocalizer):
    settings_type, hears_unlabelled = CnnSettings, False

    def __init__(self, grid_deg: np.ndarray, array: Array, settings: CnnSettings) -> None:
        super().__init__(grid_deg, array, settings)
        self.network = Classifier(len(grid_deg), array.microphones - 1)

    def step_on(self, data: TrainingData) -> Step:
        classes = self.classes(data.labelled.azimuth_deg)

        def take(step: int, generator: torch.Generator, adam: torch.optim.Optimizer) -> Terms:
            batch = draw(len(classes), self.settings.batch, generator)
            logits = self.network.tuned(self.scaled(data.labelled.gather(batch)))
            return descend({"classification": cross_entropy(logits, classes[batch])}, adam)

        return take
