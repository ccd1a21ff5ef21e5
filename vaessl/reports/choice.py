"""What the user chooses to show in a report: the table `[report]` of a sweep file."""

from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from vaessl.core.errors import unknown
from vaessl.io.text.settings import Schema
from vaessl.reports.formats import Quantity
from vaessl.tracking.records import (
    CLOSE_SHARE,
    ELEVATION_MAE,
    ERROR,
    FILE_MAE,
    FILE_MISS,
    GREAT_CIRCLE_MAE,
    UNANSWERED,
)

QUANTITIES = {
    ERROR: Quantity("error (°)", ".2f", min),
    UNANSWERED: Quantity("missed (%)", ".1f"),
    "mae_deg": Quantity("MAE (°)", ".2f", min),
    "accuracy_pct": Quantity("accuracy (%)", ".1f", max),
    "matched_mae_deg": Quantity("MAE (°)", ".1f", min),
    "miss_pct": Quantity("misses (%)", ".1f", min),
    "false_alarm_pct": Quantity("false alarms (%)", ".1f", min),
    CLOSE_SHARE: Quantity("sources found to within 5° (%)", ".1f", max),
    ELEVATION_MAE: Quantity("MAE of the elevation (°)", ".2f", min),
    GREAT_CIRCLE_MAE: Quantity("mean angle off (°)", ".2f", min),
    "calibration_error": Quantity("gap between confidence and truth", ".3f", min),
    "sure_and_wrong_pct": Quantity("sure and wrong (%)", ".1f", min),
    FILE_MAE: Quantity("MAE by file (°)", ".2f", min),
    FILE_MISS: Quantity("files missed (%)", ".1f", min),
    f"file_{ELEVATION_MAE}": Quantity("MAE of the elevation by file (°)", ".2f", min),
}


def quantities(*metrics: str) -> dict[str, Quantity]:
    return {name: QUANTITIES[name] for name in metrics}


def _as_names(methods: Any) -> Any:
    return {str(name): str(name) for name in methods} if isinstance(methods, list) else methods


class Choice(Schema):
    """What is left empty shows all."""

    methods: Annotated[dict[str, str], BeforeValidator(_as_names)] = Field(
        default={}, description="the name to print for each"
    )
    metrics: list[str] = Field(default=[])
    labels: list[int | Literal["all"]] = Field(default=[])

    @field_validator("metrics")
    @classmethod
    def _are_known(cls, metrics: list[str]) -> list[str]:
        for name in set(metrics) - QUANTITIES.keys():
            raise ValueError(unknown("metric", name, QUANTITIES))
        return metrics

    def shows_labels(self, labels: str) -> bool:
        return not (self.labels and labels) or labels in map(str, self.labels)

    def names_of(self, variants: Collection[str]) -> dict[str, str]:
        """Of those shown. A method's name stands for its variants, if it is none itself."""
        names = {} if self.methods else {variant: variant for variant in variants}
        for key, name in self.methods.items():
            own = [v for v in variants if v == key] or [v for v in variants if is_of(v, key)]
            names |= {v: name + v.removeprefix(v.split()[0]) * bool(own[1:]) for v in own}
        return names


def is_of(variant: str, method: str) -> bool:
    return f"{variant} ".startswith(f"{Path(method).name} ")


EVERYTHING = Choice()
