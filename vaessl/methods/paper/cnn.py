"""VAE-SSL's classifier, trained on the labels alone."""

from collections.abc import Callable

import numpy as np
import torch
from torch.nn.functional import cross_entropy

from vaessl.core.array import Array
from vaessl.methods.base import TrainingData
from vaessl.methods.optimisation import Terms, draw
from vaessl.methods.paper.networks.localizer import ClassifierLocalizer, RecipeSettings
from vaessl.methods.paper.networks.trunk import Classifier


class CnnSettings(RecipeSettings):
    paper_recipe = RecipeSettings.paper_recipe | {"steps": 3000}


class Cnn(ClassifierLocalizer):
    settings_type = CnnSettings

    def __init__(self, grid_deg: np.ndarray, array: Array, settings: CnnSettings) -> None:
        super().__init__(grid_deg, array, settings)
        self.network = Classifier(len(grid_deg), array.microphones - 1)

    def loss(self, data: TrainingData) -> Callable[[int, torch.Generator], Terms]:
        classes = self.classes(data.labelled.azimuth_deg)

        def terms(step: int, generator: torch.Generator) -> Terms:
            batch = draw(len(classes), self.settings.batch, generator)
            logits = self.network.tuned(self.scaled(data.labelled.gather(batch)))
            return {"classification": cross_entropy(logits, classes[batch])}

        return terms
