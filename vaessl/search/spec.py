"""What a sweep holds. Every key of a sweep file is declared here."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PrivateAttr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from vaessl.io.text.settings import Schema, read_toml, validate, written_path
from vaessl.methods.plugins.naming import names_a_file
from vaessl.simulation.scenarios.loading import PRESETS, written_array

SWEEP_FORMAT = 3
Value = bool | int | float | str


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple | range) else [value]


def _distinct(values: list[Any]) -> list[Any]:
    if not values:
        raise ValueError("the list is empty; give at least one value")
    return list(dict.fromkeys(values))


def _as_method(value: Any) -> Any:
    if not isinstance(value, str | type):
        raise ValueError("give a method's name")
    return value


class Range(Schema):
    low: int | float
    high: int | float
    log: bool = False

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if self.low >= self.high or (self.log and self.low <= 0):
            raise ValueError("low must be below high, and above 0 on a log scale")
        return self


_OneOrMany = BeforeValidator(_as_list), AfterValidator(_distinct)
_Method = Annotated[
    Any,
    AfterValidator(_as_method),
    PlainSerializer(lambda method: getattr(method, "__name__", method)),
]
Space = dict[str, list[Value] | Range]


def _as_space(settings: Any) -> Any:
    if not isinstance(settings, Mapping):
        return settings
    return {
        name: Range.model_validate(v) if isinstance(v, Mapping | Range) else _distinct(_as_list(v))
        for name, v in settings.items()
    }


class Block(Schema):
    """Every combination of these is a cell."""

    methods: Annotated[list[_Method], *_OneOrMany] = Field(default=["vae-ssl"])
    labels: Annotated[list[int | None], *_OneOrMany] = Field(default=[None])
    seeds: Annotated[list[int], *_OneOrMany] = Field(default=[0])
    settings: Annotated[Space, BeforeValidator(_as_space)] = Field(default={})


class Sweep(Block):
    """The keys of a sweep file; docs/sweeps.md explains each."""

    format: int = SWEEP_FORMAT
    name: str = Field(min_length=1, max_length=100)
    scenario: str | Path = "paper"
    speech: Path | None = None
    array: str | Path | None = Field(None, description="replaces the scenario's own")
    sampler: Literal["grid", "tpe"] = "grid"
    trials: int = Field(20, ge=1, le=10_000, description="with tpe: for each method, J and seed")
    prune: bool = False
    checkpoint_s: float = Field(60, ge=0, description="training time between checkpoints")
    timeout_s: float | None = Field(
        None, gt=0, description="how long a method may show no progress"
    )
    also: list[Block] = Field(default=[], description="more cells; keys not given are inherited")
    _folder: Path = PrivateAttr(Path())
    """That of its file, which settings that are paths start from."""

    @field_validator("scenario", "array", mode="before")
    @classmethod
    def _is_one(cls, value: Any, field: ValidationInfo) -> Any:
        if isinstance(value, list | tuple):
            raise ValueError(f"a sweep has one {field.field_name}. Write a sweep for each")
        return value

    @model_validator(mode="after")
    def _grids_have_no_ranges(self) -> Self:
        for block in self.blocks():
            for name, values in block.settings.items():
                if isinstance(values, Range) and self.sampler == "grid":
                    raise ValueError(f'{name} is a range: list its values, or set sampler = "tpe"')
        return self

    def blocks(self) -> list[Block]:
        own = Block(
            methods=self.methods, labels=self.labels, seeds=self.seeds, settings=self.settings
        )
        return [own] + [
            own.model_copy(
                update={key: getattr(block, key) for key in block.model_fields_set}
                | {"settings": own.settings | block.settings}
            )
            for block in self.also
        ]


def load_sweep(path: str | Path) -> Sweep:
    """Read a sweep file. Paths in it are relative to it, and its name is the default name."""
    path = Path(path)
    values = {"name": path.stem} | read_toml(path, SWEEP_FORMAT)
    if "speech" in values:
        values["speech"] = written_path(values["speech"], path)
    if "array" in values:
        values["array"] = written_array(values["array"], path)
    also = values.get("also")
    for block in [values, *(also if isinstance(also, list) else ())]:
        if isinstance(block, dict) and "methods" in block:
            block["methods"] = [_written_method(m, path) for m in _as_list(block["methods"])]
    scenario = values.get("scenario", "paper")
    if isinstance(scenario, str) and scenario not in PRESETS and Path(scenario).suffix:
        values["scenario"] = written_path(scenario, path)
    sweep = validate(Sweep, values, str(path))
    sweep._folder = path.parent
    return sweep


def _written_method(written: Any, file: Path) -> Any:
    if not names_a_file(written):
        return written
    source, _, name = written.rpartition(":")
    return f"{written_path(source, file)}:{name}"
