"""Scores as `train` and `evaluate` print them."""

import json
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from vaessl.cli.console import print_table

if TYPE_CHECKING:
    from vaessl.workflows.train import RunResult

_JSON_FIELDS = ("method", "run_id", "model_uri", "seconds", "metrics", "response")


def print_json(results: "Sequence[RunResult]", baselines: "Sequence[RunResult]" = ()) -> None:
    def fields(runs: "Sequence[RunResult]") -> list[dict[str, object]]:
        return [{field: getattr(run, field) for field in _JSON_FIELDS} for run in runs]

    print(json.dumps({"runs": fields(results), "baselines": fields(baselines)}))


def print_scores(results: "Sequence[RunResult]", title_end: str = "") -> None:
    from vaessl.reports.published import published
    from vaessl.scoring.records import (
        CLOSE_SHARE,
        ELEVATION_MAE,
        FILE_MAE,
        FILE_MISS,
        GREAT_CIRCLE_MAE,
        MATCHED,
        matched_units,
    )
    from vaessl.tracking.runs import RunStore

    store = RunStore(to_write=False)
    records = [store.get(run.run_id) for run in results]
    # Settings are the same for all methods here, but two stored models need their own names.
    names = [r.name if "model" in r.params else r.tags["method"] for r in records]

    def row(run: "RunResult", cases: Iterable[str], *metrics: str) -> list[str]:
        found = ([run.metrics.get(f"{case}/{metric}") for metric in metrics] for case in cases)
        return ["/".join("–" if v is None else f"{v:.1f}" for v in values) for values in found]

    def cases_with(*metrics: str) -> list[str]:
        cases = (name for name, *_ in records[0].cases)
        return [c for c in cases if any(f"{c}/{m}" in r.metrics for r in results for m in metrics)]

    def table(title: str, columns: dict[str, str], *metrics: str) -> None:
        rows = [[n, *row(run, columns, *metrics)] for n, run in zip(names, results, strict=True)]
        print_table(title, ["method", *columns.values()], rows)

    cases = [c for c in cases_with("mae_deg", FILE_MISS) if c in records[0].plain_cases]
    rows, more = [], {"MAE of elevation": ELEVATION_MAE}
    if cases_with("miss_pct"):
        more |= {"great-circle MAE": GREAT_CIRCLE_MAE, "within 5° (%)": CLOSE_SHARE}
    for name, run, record in zip(names, results, records, strict=True):
        rows.append([name, *row(run, cases, "mae_deg", "accuracy_pct")])
        paper = [published(case, name, run.labels) for case in cases]
        if record.tags["vaessl.published"] == "True" and any(paper):
            rows.append(["  published", *(f"{p[0]:.1f}/{p[1]:.1f}" if p else "" for p in paper)])
        if cases_with(FILE_MAE):
            rows.append(["  MAE by file", *row(run, cases, FILE_MAE)])
        if any(run.metrics.get(f"{case}/{FILE_MISS}") for case in cases):
            rows.append(["  files missed (%)", *row(run, cases, FILE_MISS)])
        for title, metric in more.items():
            if any(f"{case}/{metric}" in run.metrics for case in cases):
                rows.append([f"  {title}", *row(run, cases, metric)])
    if cases:
        print_table(f"MAE (°)/accuracy (%){title_end}", ["method", *cases], rows)
    if mixed := cases_with("miss_pct"):
        table(matched_units(map(records[0].within_deg, mixed)), {c: c for c in mixed}, *MATCHED)
    for name, curve in records[0].curves.items():
        if not (points := curve.cases(name)).keys() <= set(mixed):
            columns = {case: f"{value:g}" for case, value in points.items()}
            table(f"{name}: MAE (°) against {curve.key}", columns, "mae_deg")
