"""What a sweep holds. Every key of a sweep file is declared here."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import tomli_w
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PrivateAttr,
    field_validator,
    model_validator,
)

from vaessl.experiments.datasets.choosing import LabelChoice
from vaessl.io.text.reading import resolve
from vaessl.io.text.settings import Schema, read_toml, validate, written_path
from vaessl.methods.plugins.naming import GivenMethod, names_a_file
from vaessl.methods.registry import method_type
from vaessl.reports.choice import EVERYTHING, Choice
from vaessl.simulation.scenarios.loading import PRESETS, standalone, written_array
from vaessl.tracking.records import SWEEP_FILE

SWEEP_FORMAT = 4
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
_Labels = Annotated[int | None, BeforeValidator(lambda value: None if value == "auto" else value)]
_Share = Annotated[float, Field(ge=0, le=1)]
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
    labels: Annotated[list[_Labels], *_OneOrMany] = Field(default=[None])
    seeds: Annotated[list[int], *_OneOrMany] = Field(default=[0])
    label_choice: Annotated[list[LabelChoice], *_OneOrMany] = Field(default=["balanced"])
    unlabelled_share: Annotated[list[_Share], *_OneOrMany] = Field(default=[1])
    settings: Annotated[Space, BeforeValidator(_as_space)] = Field(default={})


class Sweep(Block):
    """The keys of a sweep file; docs/sweeps.md explains each."""

    format: int = SWEEP_FORMAT
    name: str = Field(min_length=1, max_length=100)
    scenario: str | Path | Annotated[list[str | Path], Field(min_length=1)] = "paper"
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
    report: Choice = EVERYTHING
    _folder: Path = PrivateAttr(Path())
    """That of its file, which settings that are paths start from."""

    @field_validator("array", mode="before")
    @classmethod
    def _is_one(cls, value: Any) -> Any:
        if isinstance(value, list | tuple):
            raise ValueError("a sweep has one array. List scenarios that each have their own")
        return value

    @model_validator(mode="after")
    def _grids_have_no_ranges(self) -> Self:
        for block in self.blocks():
            for name, values in block.settings.items():
                if isinstance(values, Range) and self.sampler == "grid":
                    raise ValueError(f'{name} is a range: list its values, or set sampler = "tpe"')
        return self

    @property
    def scenarios(self) -> list[str | Path]:
        return _as_list(self.scenario)

    def blocks(self) -> list[Block]:
        own = Block(**{key: getattr(self, key) for key in Block.model_fields})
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
    if "scenario" in values:
        written = [_written_scenario(each, path) for each in _as_list(values["scenario"])]
        values["scenario"] = written if isinstance(values["scenario"], list) else written[0]
    sweep = validate(Sweep, values, str(path))
    sweep._folder = path.parent
    return sweep


def _written_method(written: Any, file: Path) -> Any:
    if not names_a_file(written):
        return written
    source, _, name = written.rpartition(":")
    return f"{written_path(source, file)}:{name}"


def _written_scenario(written: Any, file: Path) -> Any:
    is_a_file = isinstance(written, str) and written not in PRESETS and Path(written).suffix
    return written_path(written, file) if is_a_file else written


def sweep_files(sweep: Sweep, methods: Mapping[GivenMethod, str]) -> dict[str, bytes]:
    """Its file and its scenarios, which run as they are from any folder that holds them."""
    of_paths = {key for method in methods.values() for key in method_type(method).path_settings}
    values, files = sweep.model_dump(mode="json", exclude_unset=True, exclude_none=True), {}
    for block in [values, *values.get("also", ())]:
        for key, own in block.get("settings", {}).items():
            if key in of_paths:
                own[:] = [str(resolve(each, sweep._folder).absolute()) for each in own]
        for number, method in enumerate(block.get("methods", ())):
            if names_a_file(method):
                block["methods"][number] = str(Path(method).expanduser().absolute())
        for number, labels in enumerate(block.get("labels", ())):
            block["labels"][number] = "auto" if labels is None else labels
    for key in ("speech", "array"):
        if key in values and (key == "speech" or Path(values[key]).is_file()):
            values[key] = str(Path(values[key]).absolute())
    names = [str(each) for each in sweep.scenarios]
    for number, source in enumerate(names):
        if source not in PRESETS:
            names[number] = f"scenarios/{number + 1}/{Path(source).stem}.toml"
            files[names[number]] = standalone(Path(source))
    scenario = names if isinstance(sweep.scenario, list) else names[0]
    files[SWEEP_FILE] = values | {"format": SWEEP_FORMAT, "scenario": scenario}
    return {name: tomli_w.dumps(own).encode() for name, own in files.items()}
