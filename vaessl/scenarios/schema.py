"""What a scenario holds. Every key of a scenario file is declared here."""

import math
import random
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PositiveFloat, field_validator, model_validator

from vaessl.files.settings import Schema
from vaessl.geometry.array import Array, Point

SCENARIO_FORMAT = 1
MAX_DOAS = 361
MAX_CASE_HOURS = 4

Role = Literal["train", "validation", "test", "unlabelled"]
Azimuth = Annotated[float, Field(ge=-90, le=90)]
MicSpacing = Annotated[float, Field(ge=0.005, le=2)]


def _parse_channels(value: Any) -> Any:
    pair = value.split(",") if isinstance(value, str) else value
    if isinstance(pair, list | tuple) and len({str(part).strip() for part in pair}) != 2:
        raise ValueError("give two different channels, counted from 1, such as 1,2")
    return pair


Channel = Annotated[int, Field(ge=1)]
Channels = Annotated[tuple[Channel, Channel], BeforeValidator(_parse_channels)]


class BaseCase(Schema):
    role: Role = "test"


class SyntheticCase(BaseCase):
    """Clips made by passing a source signal through impulse responses."""

    source: Literal["noise", "speech"] = "noise"
    clips: int = Field(10, ge=1, le=10_000, description="clips for each source position")
    clip_s: float = Field(1.0, ge=0.3, le=600)
    snr_db: float = Field(20.0, ge=-20, le=120, description="sensor noise below the clip's level")
    seed: int = Field(ge=0, description="draws signals and positions; from the name if not given")


class SimulatedCase(SyntheticCase):
    """A shoebox room. The array lies along y, and broadside is +x."""

    room_size_m: tuple[PositiveFloat, PositiveFloat, PositiveFloat]
    rt60_s: float = Field(gt=0, le=10)
    array_centre_m: Point | None = Field(None, description="default: mid-room, 1.2 m high")
    mic_shift_m: tuple[float, float] = Field((0.0, 0.0), description="each microphone, along y")
    azimuths_deg: tuple[Azimuth, ...] = Field(
        tuple(float(degrees) for degrees in range(-90, 91, 5)), min_length=1, max_length=MAX_DOAS
    )
    range_m: float = Field(1.5, gt=0)
    random_positions: int | None = Field(None, ge=1, le=10_000, description="replaces the grid")
    random_range_m: tuple[PositiveFloat, PositiveFloat] = (1.0, 2.0)

    @field_validator("azimuths_deg")
    @classmethod
    def _distinct(cls, azimuths: tuple[float, ...]) -> tuple[float, ...]:
        if len(set(azimuths)) < len(azimuths):
            raise ValueError("list each azimuth once; use `clips` for more data")
        return azimuths

    @model_validator(mode="after")
    def _labels_lie_on_a_grid(self) -> Self:
        if self.random_positions and self.role == "train":
            raise ValueError("the train case needs a grid: use azimuths_deg, not random_positions")
        return self

    def centre(self) -> Point:
        return self.array_centre_m or (self.room_size_m[0] / 2, self.room_size_m[1] / 2, 1.2)

    def microphones(self, array: Array) -> list[Point]:
        x, y, z = self.centre()
        first, second = self.mic_shift_m
        return [
            (x, y + at + shift, z)
            for at, shift in zip(array.centred_m[:, 1], (first, second), strict=True)
        ]

    def sources(self) -> list[tuple[float, Point]]:
        """The azimuth and position of each source."""
        polar = [(azimuth, self.range_m) for azimuth in self.azimuths_deg]
        if self.random_positions:
            draw = random.Random(self.seed).uniform
            polar = [
                (draw(-90, 90), draw(*self.random_range_m)) for _ in range(self.random_positions)
            ]
        x, y, z = self.centre()
        return [
            (deg, (x + r * math.cos(math.radians(deg)), y + r * math.sin(math.radians(deg)), z))
            for deg, r in polar
        ]


class MeasuredCase(SyntheticCase):
    responses: Path = Field(description="a label file of impulse responses, or a SOFA file")
    channels: Channels | None = None


class RecordedCase(BaseCase):
    recordings: Path = Field(description="a label file; for the role unlabelled, a folder")
    channels: Channels | None = None
    max_minutes: float = Field(60, gt=0, le=1440, description="unlabelled audio kept in memory")


Case = SimulatedCase | MeasuredCase | RecordedCase


class Scenario(Schema):
    format: int = SCENARIO_FORMAT
    name: str = Field(min_length=1, max_length=100)
    mic_spacing_m: MicSpacing
    speech: Path | None = None
    cases: dict[str, Case]

    @model_validator(mode="after")
    def _roles_are_complete(self) -> Self:
        if len(self.named("train")) != 1:
            raise ValueError('give exactly one case role = "train"')
        if len(self.named("validation")) > 1:
            raise ValueError('give at most one case role = "validation"')
        for name, case in self.cases.items():
            if isinstance(case, SyntheticCase) and case.source == "speech" and not self.speech:
                raise ValueError(f"case '{name}' needs speech: pass --speech DIR")
        return self

    @property
    def array(self) -> Array:
        return Array.pair(self.mic_spacing_m)

    def trains_on_recordings(self) -> bool:
        return isinstance(self.cases[self.named("train")[0]], RecordedCase)

    def named(self, role: Role) -> list[str]:
        return [name for name, case in self.cases.items() if case.role == role]
