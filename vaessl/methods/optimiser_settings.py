"""The settings of the training loop, which a model needs no torch to read."""

from typing import Annotated, Literal

from pydantic import Field

from vaessl.methods.base import Settings

Steps = Annotated[int, Field(ge=1, le=10_000_000)]
LearningRate = Annotated[float, Field(gt=0, le=1)]


class OptimiserSettings(Settings):
    steps: Steps
    learning_rate: LearningRate
    schedule: Literal["cosine", "constant"] = "cosine"
    keep: Literal["best", "last"] = Field("best", description="which checkpoint becomes the model")
