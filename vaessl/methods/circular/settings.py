"""The circular model's settings, which docs/methods.md explains, and its tuning values."""

from typing import Literal

from pydantic import Field

from vaessl.methods.base import LearningRate, OptimiserSettings, Steps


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


class Fingerprints:
    """What `vae-ssl-circular` adds to the direct sound's map, at its labelled positions."""

    MIN_LEAD_NATS, MAX_NATS = 6, 4
    """One must lead all other places by the first, and adds at most the second, so that another
    room costs little."""
    MAX_STEADY_NATS = 8
    """Against an azimuth, where the labels were echoes. With more, a line loses its ends."""
    LEAST_SHARE = 0.5
    """Of the unlabelled audio, that must come from labelled positions for one to count beside
    onsets. Talkers who mostly stand elsewhere would only be pulled towards a label."""
    AGREES_DEG = 10
    """Where there are onsets, the direct sound must come from this near, or a fan might win."""
    MATCHED_EVERY_WINDOWS = 4
    """A source that has one stands still, and matching costs as much as the mask."""
