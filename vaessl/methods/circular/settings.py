"""The circular model's settings; docs/methods.md explains each."""

from typing import Literal

from pydantic import Field

from vaessl.methods.optimiser_settings import LearningRate, OptimiserSettings, Steps


class CircularSettings(OptimiserSettings):
    steps: Steps = 500
    learning_rate: LearningRate = 0.03
    # Validation labels lie at the labelled positions, and say nothing of sources elsewhere.
    keep: Literal["best", "last"] = "last"
    warmup_share: float = Field(0.2, ge=0, le=1, description="first steps: labels alone teach DOAs")
    label_weight: float = Field(3, gt=0, le=1e6, description="unlabelled windows a label is worth")
    unlabelled: bool = Field(True, description="false trains on the labelled windows alone")
    stay_probability: float = Field(0.9, ge=0, lt=1, description="from one window to the next")
    latent_size: int = Field(0, ge=0, le=64)
    energy_exponent: float = Field(1, ge=0, le=1.5, description="0 weights all frames alike")
    free_field_share: float = Field(0.15, ge=0, le=1, description="of a template, at the start")
    smooth_doas: bool = Field(True, description="false copies the nearest DOA to azimuths between")
    pretrained: bool = Field(True, description="false starts from nothing")
