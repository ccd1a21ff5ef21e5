"""What a scenario holds. Every key of a scenario file is declared here."""

import math
import random
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    Field,
    InstanceOf,
    PositiveFloat,
    StrictFloat,
    StrictInt,
    field_validator,
    model_validator,
)

from vaessl.core import angles
from vaessl.core.array import MAX_MICROPHONES, Array, Point
from vaessl.core.conventions import MAX_SOURCES
from vaessl.core.errors import InputError
from vaessl.io.arrays import Channels
from vaessl.io.text.settings import Schema

SCENARIO_FORMAT = 8
FOLDS_CASE = "folds"
WITHIN_DEG = 10
MAX_DOAS = 361
MAX_CASE_HOURS = 4
MAX_ECHO_S = 300

Role = Literal["train", "validation", "test", "unlabelled"]
Azimuth = Annotated[
    float, Field(ge=-180, le=360), AfterValidator(lambda degrees: float(angles.wrap(degrees)))
]
Elevation = Annotated[float, Field(ge=-80, le=80)]
# At their defaults all others are left out of a case's key, so a new key renames no stored room.
KEYS_OF_FORMAT_1 = {"source", "clips", "clip_s", "snr_db", "array_centre_m", "mic_shift_m"}
KEYS_OF_FORMAT_1 |= {"azimuths_deg", "range_m", "random_positions", "random_range_m"}


class BaseCase(Schema):
    role: Role = "test"
    within_deg: float = Field(WITHIN_DEG, gt=0, le=180, description="the distance of a match")


class SyntheticCase(BaseCase):
    """Clips made by passing a source signal through impulse responses."""

    source: Literal["noise", "speech", "claps"] = "noise"
    clips: int = Field(10, ge=1, le=10_000, description="clips for each source position")
    clip_s: float = Field(1.0, ge=0.3, le=600)
    snr_db: float = Field(20.0, ge=-20, le=120, description="sensor noise below the clip's level")
    channel_gains_db: tuple[Annotated[float, Field(ge=-60, le=60)], ...] = Field(
        (), description="of the first microphones"
    )
    band_limit_hz: float | None = Field(
        None, ge=250, lt=8000, description="as if recorded at twice this"
    )
    interferer_db: float | None = Field(
        None, ge=-60, le=20, description="a fan, against the source"
    )
    interferer_azimuth_deg: Azimuth = 60.0
    scored_as: Literal["windows", "recordings", "streams"] = "windows"
    seed: int = Field(ge=0, description="draws signals and positions; from the name if not given")
    sources_at_once: int = Field(1, ge=1, le=MAX_SOURCES, description="equally loud, in each clip")
    sources_apart_deg: float = Field(30.0, gt=0, le=180, description="the least between two")
    diffuse_db: float | None = Field(None, ge=-60, le=20, description="noise from all round")
    pause_s: float = Field(0.0, ge=0, le=600, description="before each turn")
    turn_s: float = Field(3.0, ge=0.3, le=600)
    loud_event_db: float | None = Field(None, ge=0, le=80, description="a slam, against the source")
    loud_event_azimuth_deg: Azimuth = -30.0
    channel_delays_s: tuple[Annotated[float, Field(ge=0, le=0.01)], ...] = Field(
        (), description="of the first microphones"
    )

    @model_validator(mode="after")
    def _has_a_turn(self) -> Self:
        if self.pause_s and self.pause_s + 0.3 > self.clip_s:
            raise ValueError("the first pause fills the clip: raise clip_s, or lower pause_s")
        return self

    def check_length(self, positions: int) -> None:
        if (hours := positions * self.clips * self.clip_s / 3600) > MAX_CASE_HOURS:
            raise InputError(
                f"{hours:.1f} hours of audio; the limit is {MAX_CASE_HOURS}. Lower clips or clip_s."
            )

    @property
    def disturbances_deg(self) -> tuple[float | None, float | None]:
        """Where the interferer and the loud event are, if it has them."""
        return (
            None if self.interferer_db is None else self.interferer_azimuth_deg,
            None if self.loud_event_db is None else self.loud_event_azimuth_deg,
        )

    @property
    def is_mixed(self) -> bool:
        """Whether a clip has more to it than one azimuth."""
        return self.sources_at_once > 1 or self.pause_s > 0 or self.loud_event_db is not None


class SimulatedCase(SyntheticCase):
    """A shoebox room. Azimuths are the array's own, and turn with it."""

    room_size_m: tuple[PositiveFloat, PositiveFloat, PositiveFloat]
    rt60_s: float = Field(gt=0, le=10)
    array_centre_m: Point | None = Field(None, description="default: mid-room, 1.2 m high")
    array_turn_deg: float = Field(0.0, ge=-360, le=360)
    mic_shift_m: tuple[float, ...] = Field(
        (0.0, 0.0), max_length=MAX_MICROPHONES, description="the first microphones, along y"
    )
    azimuths_deg: tuple[Azimuth, ...] = Field(
        tuple(float(degrees) for degrees in range(-90, 91, 5)), min_length=1, max_length=MAX_DOAS
    )
    range_m: float = Field(1.5, gt=0)
    elevation_deg: Elevation = 0.0
    random_positions: int | None = Field(None, ge=1, le=10_000, description="replaces the grid")
    random_range_m: tuple[PositiveFloat, PositiveFloat] = (1.0, 2.0)
    random_elevation_deg: tuple[Elevation, Elevation] = (0.0, 0.0)
    speed_deg_s: float = Field(0.0, ge=0, le=360, description="the most, as each source swings")
    swing_deg: int = Field(30, ge=1, le=180, description="how far, to either side")
    position_errors_m: tuple[Point, ...] = Field((), description="of the first microphones")
    housing: Literal["sphere"] | Path | None = Field(None, description="or a SOFA file of a head")
    babble_db: float | None = Field(None, ge=-60, le=20, description="a crowd, against the source")
    babble_talkers: int = Field(8, ge=1, le=64)
    front_to_back_db: float = Field(0.0, ge=0, le=40, description="of each source, above 3 kHz")
    facing_deg: float = Field(0.0, ge=-360, le=360, description="0 faces the array")
    surface: Literal["table", "wall"] | None = None
    surface_m: float = Field(0.05, gt=0, description="from the array's centre")

    @field_validator("azimuths_deg")
    @classmethod
    def _distinct(cls, azimuths: tuple[float, ...]) -> tuple[float, ...]:
        if len(set(azimuths)) < len(azimuths):
            raise ValueError("list each azimuth once; use `clips` for more data")
        return azimuths

    @model_validator(mode="after")
    def _has_speech_for_babble(self) -> Self:
        if self.babble_db is not None and self.source != "speech":
            raise ValueError('babble_db needs source = "speech"')
        return self

    @model_validator(mode="after")
    def _is_small_enough(self) -> Self:
        self.check_length(self.random_positions or len(self.azimuths_deg))
        # The two shortest sides set the order of the images, which reach furthest along the third.
        shortest, middle, longest = sorted(self.room_size_m)
        if (echo_s := self.rt60_s * longest * math.hypot(1 / shortest, 1 / middle)) > MAX_ECHO_S:
            raise ValueError(
                f"the last echo would come after {echo_s:.0f} s; the limit is {MAX_ECHO_S}. "
                "Shorten the room, or lower rt60_s. room_size_m is in metres"
            )
        return self

    @property
    def is_mixed(self) -> bool:
        return super().is_mixed or self.speed_deg_s > 0

    def turned(self, source: Point, degrees: float) -> Point:
        """Rounded, so that sources which pass one place share its response."""
        way = angles.rotate(np.subtract(source, self.centre()), degrees)
        return Array.of([(self.centre() + way).round(9)]).positions_m[0]

    def centre(self) -> Point:
        """The floor stands for a wide table, and the wall is that at x = 0."""
        x, y, z = self.array_centre_m or (self.room_size_m[0] / 2, self.room_size_m[1] / 2, 1.2)
        near = {"table": (x, y, self.surface_m), "wall": (self.surface_m, y, z), None: (x, y, z)}
        return near[self.surface]

    def only_at(self, azimuth_deg: float) -> "SimulatedCase":
        """The same room, with one level source that is equally loud all round."""
        place = {"azimuths_deg": (azimuth_deg,), "random_positions": None}
        plain = dict.fromkeys(("elevation_deg", "speed_deg_s", "front_to_back_db"), 0.0)
        return self.model_copy(update=place | plain)

    def displacements_m(self, array: Array) -> np.ndarray:
        """Of each microphone from its stated place, in the array's own frame."""
        shifts = np.append(self.mic_shift_m, np.zeros(array.microphones))[: array.microphones]
        displacements_m = np.outer(shifts, [0.0, 1, 0])
        displacements_m[: len(self.position_errors_m)] += np.reshape(
            self.position_errors_m, (-1, 3)
        )
        return displacements_m

    def microphones(self, array: Array) -> list[Point]:
        shifts = angles.rotate(self.displacements_m(array), self.array_turn_deg)
        points = self.centre() + angles.rotate(array.centred_m, self.array_turn_deg) + shifts
        return list(Array.of(points).positions_m)

    def sources(self, array: Array) -> list[tuple[float, Point]]:
        """The azimuth and position of each source."""
        polar = [(azimuth, self.range_m) for azimuth in self.azimuths_deg]
        elevations = [self.elevation_deg] * len(polar)
        if self.random_positions:
            draw = random.Random(self.seed).uniform
            front, reach = (0, 180) if array.front_deg is None else (array.front_deg, 90)
            polar = [
                (float(angles.wrap(front + draw(-reach, reach))), draw(*self.random_range_m))
                for _ in range(self.random_positions)
            ]
            elevations = [draw(*self.random_elevation_deg) for _ in polar]
        azimuths, ranges_m = np.transpose(polar)
        ways = ranges_m[:, None] * angles.direction(azimuths + self.array_turn_deg, elevations)
        return list(zip(azimuths.tolist(), Array.of(self.centre() + ways).positions_m, strict=True))


class RandomRoomsCase(SimulatedCase):
    """Many rooms. Each key of `lows` is drawn for each, from there up to the case's own value."""

    random_rooms: int = Field(ge=1, le=10_000)
    lows: dict[str, Any]

    def check_length(self, positions: int) -> None:
        super().check_length(positions * self.random_rooms)


class MeasuredCase(SyntheticCase):
    responses: Path = Field(description="a label file of impulse responses, or a SOFA file")
    channels: Channels | None = None


class DeviceCase(MeasuredCase):
    """The responses that a model is to steer by. Each is heard as a few claps."""

    role: Role = "train"
    source: Literal["noise", "speech", "claps"] = "claps"
    scored_as: Literal["windows", "recordings", "streams"] = "recordings"
    clips: int = 4
    clip_s: float = 0.5
    snr_db: float = 25.0  # Of much cleaner claps, the mask spoils the phase.
    seed: int = 0


class RecordedCase(BaseCase):
    recordings: Path = Field(description="a label file; for the role unlabelled, audio")
    channels: Channels | None = None
    max_minutes: float | None = Field(None, gt=0, le=1440, description="unlabelled audio in memory")
    folds: int | None = Field(None, ge=2, le=1000, description="of a cross-validation")
    group_by: str | None = Field(None, min_length=1, description="a column of the label file")

    @model_validator(mode="after")
    def _folds_are_of_training(self) -> Self:
        if (self.folds and self.role != "train") or (self.group_by and not self.folds):
            raise ValueError('group_by needs folds, and folds need role = "train"')
        return self


Case = RandomRoomsCase | SimulatedCase | MeasuredCase | DeviceCase | RecordedCase


class Curve(Schema):
    """One case for each value of one key."""

    key: str
    values: tuple[StrictFloat | StrictInt, ...] = Field(min_length=2)

    @field_validator("values")
    @classmethod
    def _ascending(cls, values: tuple[float, ...]) -> tuple[float, ...]:
        if len(set(values)) < len(values):
            raise ValueError("list each value once")
        return tuple(sorted(values))

    def cases(self, name: str) -> dict[str, float]:
        return {f"{name} {np.format_float_positional(v, trim='-')}": v for v in self.values}


class Scenario(Schema):
    format: int = SCENARIO_FORMAT
    name: str = Field(min_length=1, max_length=100)
    array: InstanceOf[Array] | None = Field(None, description="None fits it to the labels")
    speech: Path | None = None
    cases: dict[str, Case]
    curves: dict[str, Curve] = Field(default={}, description="made from the cases' `vary`")
    labels_are: Literal["windows", "directions"] = Field("windows", description="what J counts")

    @model_validator(mode="after")
    def _roles_are_complete(self) -> Self:
        if not self.cases:
            raise ValueError("no cases. Describe each in a table such as [cases.design]")
        if self.named("validation") and not self.training_case:
            raise ValueError('to train, give a case role = "train" or "unlabelled"')
        if not (self.named("train") or self.array):
            raise ValueError(
                "without training labels the geometry is needed: give the array or the spacing"
            )
        if self.cross_validated and not self.array:
            raise ValueError(
                "folds need the array or the spacing, since a fit would hear every file"
            )
        folded = [case for case in self.cases.values() if getattr(case, "folds", None)]
        if folded and (folded[1:] or FOLDS_CASE in self.cases):
            raise ValueError(f"only one case may have folds, and none the name '{FOLDS_CASE}'")
        for name, case in self.cases.items():
            if isinstance(case, SyntheticCase) and case.source == "speech" and not self.speech:
                raise ValueError(
                    f"case '{name}' needs speech: run `vaessl data speech`, or pass --speech DIR"
                )
            if isinstance(case, SimulatedCase) and not self.array:
                raise ValueError(f"case '{name}' is simulated: add array or mic_spacing_m")
        return self

    @property
    def mic_spacing_m(self) -> float | None:
        return self.array.spacing_m if self.array else None

    @property
    def cross_validated(self) -> str | None:
        """The name of the case that has folds."""
        return next((n for n, case in self.cases.items() if getattr(case, "folds", None)), None)

    def trains_on_recordings(self) -> bool:
        cases = [self.training_case, *map(self.cases.get, self.named("train"))]
        return any(isinstance(case, RecordedCase) for case in cases)

    def trains_on_a_device(self) -> bool:
        """On its own recordings or responses, and not on a room that is made for a comparison."""
        return self.trains_on_recordings() or isinstance(self.training_case, DeviceCase)

    @property
    def training_case(self) -> Case | None:
        """The first that is labelled or, without any, unlabelled."""
        return next(map(self.cases.get, self.named("train") + self.named("unlabelled")), None)

    def named(self, role: Role) -> list[str]:
        return [name for name, case in self.cases.items() if case.role == role]
