"""Which runs may stand side by side."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from vaessl.reports.comparison import Comparison
from vaessl.scoring.records import REPLACES_TAG, RunRecord

_BY_THE_GRID = ("/accuracy_pct", "/calibration_error")


def comparisons_of(runs: Sequence[RunRecord]) -> list[Comparison]:
    """One for each set of data. Runs on test cases alone join any training that has those cases."""
    ended = (run for run in runs if run.state in ("finished", "pruned"))
    replaced = {run.tags.get(REPLACES_TAG) for run in ended}
    by_data = defaultdict(list)
    for run in runs:
        if run.run_id not in replaced:
            by_data[run.tags["vaessl.data_key"]].append(run)
    trained = {key: own for key, own in by_data.items() if _has_training(own[-1])}
    guests, joined = defaultdict[str, list[RunRecord]](list), set()
    for key in (key for key in by_data if key not in trained):
        for host, own in trained.items():
            if _tests(by_data[key][-1]) <= _tests(own[-1]):
                guests[host] += map(_without_the_grid, by_data[key])
                joined.add(key)
    return [Comparison(guests[key] + own) for key, own in by_data.items() if key not in joined]


def _has_training(run: RunRecord) -> bool:
    return any(role != "test" for _, role, _ in run.cases)


def _tests(run: RunRecord) -> set[tuple[str, str, float]]:
    return {(name, key, run.within_deg(name)) for name, role, key in run.cases if role == "test"}


def _without_the_grid(run: RunRecord) -> RunRecord:
    """Those scores count by the labelled directions, which this run did not know."""
    metrics = {name: v for name, v in run.metrics.items() if not name.endswith(_BY_THE_GRID)}
    return replace(run, metrics=metrics)
