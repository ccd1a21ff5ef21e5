"""Scenarios from presets, TOML files and the command line."""

import os
import re
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from pydantic import Field

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.errors import InputError, noted_in, raise_faults, unknown
from vaessl.core.presets import ARRAYS
from vaessl.io.arrays import (
    GivenArray,
    GivenChannels,
    checked_array,
    given_channels,
    in_medium,
)
from vaessl.io.audio.recordings import chosen_columns
from vaessl.io.labels.published import array_for
from vaessl.io.public_data import data_folder
from vaessl.io.sofa import is_sofa, read_receivers
from vaessl.io.text.settings import Schema, read_toml, validate, written_path
from vaessl.simulation.scenarios.ranges import random_rooms_case, refuse_ranges
from vaessl.simulation.scenarios.schema import (
    SCENARIO_FORMAT,
    BaseCase,
    Case,
    Curve,
    DeviceCase,
    MeasuredCase,
    RandomRoomsCase,
    RecordedCase,
    Scenario,
    SimulatedCase,
    SyntheticCase,
)

PRESETS = {path.stem: path for path in sorted(Path(__file__).parent.glob("presets/*.toml"))}
MAX_CASES = 100
_VALIDATION_ROOMS = 50
_NOT_INHERITED = ("role", "seed", "vary", "folds", "group_by")
# These take a list, of which `vary` sets the second microphone's.
_BY_MICROPHONE = ("mic_shift_m", "channel_gains_db", "channel_delays_s")


class _Grid(Schema):
    azimuth_step_deg: float = Field(ge=1, le=180)


def load_scenario(
    source: str | Path = "paper",
    *,
    speech: str | Path | None = None,
    array: GivenArray = None,
    speed_of_sound_m_s: float | None = None,
) -> Scenario:
    """Read a preset, by name, or a TOML file.

    `speech` is a folder of speech, by default that of `vaessl data speech`. If no case asks for
    speech, it replaces the noise in all.
    `array` and `speed_of_sound_m_s` replace the scenario's own.
    """
    path = PRESETS.get(str(source), Path(source))
    if not path.suffix and not path.is_file():
        raise InputError(unknown("scenario", str(source), PRESETS) + " Or give a .toml file.")
    values = {"name": path.stem} | read_toml(path, SCENARIO_FORMAT)
    if "curves" in values:
        raise InputError(f"{path}: unknown key 'curves'. Give a case vary.KEY = [...].")
    tables, values["curves"] = _spread(_case_tables(values.get("cases"), path), path)
    if speech is not None:
        values["speech"] = Path(speech)
    elif "speech" in values:
        values["speech"] = written_path(values["speech"], path)
    if any(table.get("source") == "speech" for table in tables.values()):
        if (fetched := data_folder() / "speech").is_dir():
            values.setdefault("speech", fetched)
    elif "speech" in values:
        values["name"] = f"{values['name']}+speech" if speech else values["name"]
        tables = {
            n: t if "recordings" in t or t.get("source") == "claps" else t | {"source": "speech"}
            for n, t in tables.items()
        }

    own = written_array(values.pop("array", None), path), values.pop("mic_spacing_m", None)
    speed = values.pop("speed_of_sound_m_s", None)
    speed = speed if speed_of_sound_m_s is None else speed_of_sound_m_s
    labels = [
        written_path(table["recordings"], path)
        for table in tables.values()
        if "recordings" in table and table.get("role") != "unlabelled"
    ]
    wired = next((name for name, table in tables.items() if "channels" in table), None)
    channels = wired and given_channels(tables[wired]["channels"], f"{path}: cases.{wired}")
    given, spacing_m, where = (*own, str(path)) if array is None else (array, None, "array")
    chosen = array_for(labels, given, spacing_m, channels or None, where)
    chosen = in_medium(chosen or _receivers(tables, path), speed, str(path))
    if chosen and array is not None:
        values["name"] = f"{values['name']}+{Path(chosen.name or 'array').stem}"[:100]

    cases = {}
    faults: list[str] = []
    for name, table in tables.items():
        with noted_in(faults):
            cases[name] = _case(name, table, path, chosen)
    raise_faults(faults)
    return _with_validation(
        validate(Scenario, values | {"cases": cases, "array": chosen}, str(path))
    )


def recordings_scenario(
    recordings: str | Path | None = None,
    *,
    mic_spacing_m: float | None = None,
    array: GivenArray = None,
    unlabelled: str | Path | None = None,
    test: str | Path | None = None,
    channels: GivenChannels = None,
    speed_of_sound_m_s: float | None = None,
    folds: int | None = None,
    group_by: str | None = None,
    responses: str | Path | None = None,
) -> Scenario:
    """A scenario of one's own: a label file, unlabelled audio, held-out labels, and responses.

    Any one of them is enough. `responses` is a SOFA file, or a label file of impulse responses.
    Without `array` or `mic_spacing_m`, the array is that of a published set or the SOFA file, or
    else starts from a fit to the labels. `folds` cross-validates the label file, and keeps files
    together that agree in its column `group_by`.
    """
    given = {"train": recordings, "unlabelled": unlabelled, "test": test}
    if all(path is None for path in (*given.values(), responses)):
        raise InputError("nothing to train on or to score. Give a label file, or unlabelled audio.")
    if recordings is None and (folds is not None or group_by):
        raise InputError("folds need labelled recordings to train on. Give --recordings.")
    cases: dict[str, Case] = {}
    paths = {role: Path(path) for role, path in given.items() if path is not None}
    for role, path in paths.items():
        keys = {"role": role, "recordings": path, "channels": channels}
        split = {"folds": folds, "group_by": group_by} if role == "train" else {}
        cases[role] = validate(RecordedCase, keys | split, role)
    labels = [path for role, path in paths.items() if role != "unlabelled"]
    wired, values = given_channels(channels, "train"), {}
    stated = array_for(labels, array, mic_spacing_m, wired, "recordings")
    if responses is not None:
        paths["responses"] = file = Path(responses)
        cases["responses"] = validate(DeviceCase, {"responses": file, "channels": wired}, "train")
        stated = stated or (_receivers_of(file, wired) if is_sofa(file) else None)
        values["labels_are"] = "directions"
    stated = in_medium(stated, speed_of_sound_m_s, "recordings")
    own = {"name": _folder_name(next(iter(paths.values()))), "array": stated, "cases": cases}
    return _with_validation(validate(Scenario, values | own, "recordings"))


def _folder_name(path: Path) -> str:
    path = Path(os.path.normpath(path.absolute()))
    return (path if os.path.isdir(path) else path.parent).name[:100] or "recordings"  # noqa: PTH112


def standalone(path: Path) -> dict[str, Any]:
    """A scenario file's keys, as they must be in a copy that lies in another folder."""

    def moved(table: dict[str, Any]) -> dict[str, Any]:
        return {key: value_of(key, value) for key, value in table.items()}

    def value_of(key: str, value: Any) -> Any:
        if key == "cases":
            return {name: moved(case) for name, case in value.items()}
        is_a_path = key in ("speech", "recordings", "responses", "housing") and value != "sphere"
        found = written_path(value, path) if is_a_path else value
        found = written_array(value, path) if key == "array" else found
        return str(found.absolute()) if isinstance(found, Path) and value[:2] != "${" else value

    return {"format": SCENARIO_FORMAT, "name": path.stem} | moved(read_toml(path, SCENARIO_FORMAT))


def _case_tables(written: Any, path: Path) -> dict[str, dict[str, Any]]:
    """Each case's keys, with those it inherits through `like`."""
    if not isinstance(written, dict) or not all(isinstance(t, dict) for t in written.values()):
        raise InputError(f"{path}: no cases. Describe each in a table such as [cases.design].")
    tables: dict[str, dict[str, Any]] = {}
    for name, table in written.items():
        if not re.fullmatch(r"\w([\w -]{0,48}\w)?", name):
            raise InputError(
                f"{path}: the case name '{name}' cannot name a metric. "
                "Use up to 50 letters, digits, spaces, - and _."
            )
        inherited = {}
        if (like := table.pop("like", None)) is not None:
            if str(like) not in tables:
                raise InputError(
                    f"{path}: cases.{name}: {unknown('earlier case', str(like), tables)}"
                )
            inherited = {k: v for k, v in tables[str(like)].items() if k not in _NOT_INHERITED}
        tables[name] = inherited | table
    return tables


def _spread(
    written: dict[str, dict[str, Any]], path: Path
) -> tuple[dict[str, dict[str, Any]], dict[str, Curve]]:
    """A case with `vary` becomes one for each value. They share its seed, and so its signals."""
    tables, curves = {}, {}
    for name, table in written.items():
        if (vary := table.pop("vary", None)) is None:
            tables[name] = table
            continue
        where = f"{path}: cases.{name}.vary"
        if not isinstance(vary, dict) or len(vary) != 1:
            raise InputError(f"{where}: vary one key, as in vary.rt60_s = [0.3, 0.6].")
        if table.get("role", "test") != "test" or "recordings" in table:
            raise InputError(f"{where}: only a room with the role test can vary. Add a case.")
        ((key, values),) = vary.items()
        curves[name] = validate(Curve, {"key": key, "values": values}, where)
        _check_count(len(tables) + len(curves[name].values), path)
        for point, value in curves[name].cases(name).items():
            if point in written:
                raise InputError(f"{where}: makes a second case '{point}'. Rename one.")
            tables[point] = _seeded(name, table) | {
                key: (0, value) if key in _BY_MICROPHONE else value
            }
    _check_count(len(tables), path)
    return tables, curves


def _check_count(cases: int, path: Path) -> None:
    if cases > MAX_CASES:
        raise InputError(f"{path}: {cases} cases; the limit is {MAX_CASES}. Split the file.")


def _seeded(name: str, table: dict[str, Any]) -> dict[str, Any]:
    return {"seed": zlib.crc32(name.encode())} | table


def _case(name: str, table: dict[str, Any], path: Path, array: Array | None) -> Case:
    where = f"{path}: cases.{name}"
    table = table | {
        k: written_path(table[k], path) for k in ("recordings", "responses") if k in table
    }
    if "random_rooms" not in table:
        refuse_ranges(table, where)
    if "recordings" in table:
        return validate(RecordedCase, table, where)
    table = _seeded(name, table)
    if table.get("housing", "sphere") != "sphere":
        table["housing"] = written_path(table["housing"], path)
        if not is_sofa(table["housing"]):
            raise InputError(f'{where}: housing must be "sphere", or a .sofa file of a head.')
    if "responses" in table:
        return validate(MeasuredCase, table, where)
    has_grid = bool(table.keys() & {"azimuths_deg", "azimuth_step_deg"})
    step_deg = validate(
        _Grid, {"azimuth_step_deg": table.pop("azimuth_step_deg", 5)}, where
    ).azimuth_step_deg
    grid = {"azimuths_deg": array.azimuths_deg(step_deg).tolist()} if array else {}
    if "random_rooms" in table:
        return random_rooms_case(grid | table, has_grid, where)
    return validate(SimulatedCase, grid | table, where)


def written_array(written: Any, file: Path) -> Any:
    """The value of `array` in a TOML file, with a path made relative to that file."""
    is_path = isinstance(written, str) and written not in ARRAYS and Path(written).suffix
    return written_path(written, file) if is_path else written


def _receivers(tables: dict[str, dict[str, Any]], path: Path) -> Array | None:
    """The array of the first SOFA file."""
    for name, table in tables.items():
        if "responses" in table and is_sofa(file := written_path(table["responses"], path)):
            channels = given_channels(table.get("channels"), f"{path}: cases.{name}")
            return _receivers_of(file, channels)
    return None


def _receivers_of(file: Path, channels: tuple[int, ...] | None) -> Array:
    """A line is laid along y, to face as the listener does."""
    positions_m = read_receivers(file)
    columns = chosen_columns(len(positions_m), channels or len(positions_m), str(file))
    array = checked_array(positions_m[columns].tolist(), channels, f"{file}: receivers")
    turned = angles.rotate(array.centred_m, -(array.front_deg or 0))
    return Array.of(turned.round(6), name=file.name)


def _with_validation(scenario: Scenario) -> Scenario:
    """Without a validation case, play new signals in each training room, or draw new rooms."""
    cases = dict(scenario.cases)
    for name in () if scenario.named("validation") else scenario.named("train"):
        if isinstance(train := cases[name], SyntheticCase):
            fresh = {"role": "validation", "seed": train.seed + 2**32}
            if isinstance(train, RandomRoomsCase):
                fresh["random_rooms"] = min(train.random_rooms, _VALIDATION_ROOMS)
            cases[validation_name(scenario, name, cases)] = train.model_copy(update=fresh)
    return scenario.model_copy(update={"cases": cases})


def validation_name(scenario: Scenario, train: str, taken: Collection[str]) -> str:
    """A free name for a validation case that the scenario does not give."""
    name = "validation" if scenario.named("train") == [train] else f"{train}_validation"
    while name in taken:
        name += "_split"
    return name


def is_the_papers(scenario: Scenario) -> bool:
    """Only then do the published figures apply, whatever the scenario is called."""
    return scenario.model_copy(update={"name": "paper"}) == load_scenario("paper")


def as_scenario(
    scenario: str | Path | Scenario,
    speech: str | Path | None,
    array: GivenArray,
    speed_m_s: float | None,
) -> Scenario:
    if not isinstance(scenario, Scenario):
        return load_scenario(scenario, speech=speech, array=array, speed_of_sound_m_s=speed_m_s)
    if speech is not None or array is not None or speed_m_s is not None:
        raise InputError(
            "speech, array and speed_of_sound_m_s go with a preset or a file. Pass them to "
            "load_scenario."
        )
    return scenario


def held_out_scenario(labels: Path, array: Array, channels: GivenChannels) -> Scenario:
    """Labelled recordings alone, as the case `test`."""
    case = validate(RecordedCase, {"recordings": labels, "channels": channels}, "test")
    return Scenario(name=_folder_name(labels), array=array, cases={"test": case})


def to_be_scored(scenario: Scenario, within_deg: float | None) -> Scenario:
    """With that distance of a match in every case. It has no folds, since nothing is trained."""
    update: dict[str, Any] = {"folds": None, "group_by": None}
    if within_deg is not None:
        update["within_deg"] = validate(BaseCase, {"within_deg": within_deg}, "evaluate").within_deg
    cases = {
        name: case.model_copy(update={k: v for k, v in update.items() if hasattr(case, k)})
        for name, case in scenario.cases.items()
    }
    return scenario.model_copy(update={"cases": cases})
