"""Which runs may stand side by side, and what each such group is called."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from vaessl.methods.plugins.dependencies import files_in
from vaessl.methods.plugins.naming import names_a_file, told_apart
from vaessl.reports.choice import EVERYTHING, Choice
from vaessl.reports.comparison import Comparison
from vaessl.tracking.records import REPLACES_TAG, SOURCE_PATH_TAG, RunRecord

UsedBy = Callable[[RunRecord], Mapping[str, str] | None]
"""The files that a run of a user's method used."""


def comparisons_of(
    runs: Sequence[RunRecord], used_by: UsedBy, choice: Choice = EVERYTHING
) -> list[Comparison]:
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
    groups = (guests[key] + own for key, own in by_data.items() if key not in joined)
    return [Comparison(_of_the_last_files(_named_apart(own), used_by), choice) for own in groups]


def _named_apart(runs: list[RunRecord]) -> list[RunRecord]:
    """Users' files of one name, in different folders, are different methods."""
    paths = defaultdict[str, list[str]](list)
    for run in (run for run in runs if names_a_file(run.tags["method"])):
        paths[Path(run.tags["method"]).name] += filter(None, [run.tags.get(SOURCE_PATH_TAG)])

    def renamed(run: RunRecord) -> RunRecord:
        method, variant = run.tags["method"], run.tags["variant"]
        if not (alike := paths.get(Path(method).name)):
            return run
        file = told_apart(set(alike))[run.tags.get(SOURCE_PATH_TAG, alike[-1])]
        name = f"{file}:{method.rpartition(':')[2]}"
        tags = {"method": name, "variant": name + variant.removeprefix(method)}
        return replace(run, tags=run.tags | tags)

    return list(map(renamed, runs))


def _of_the_last_files(runs: list[RunRecord], used_by: UsedBy) -> list[RunRecord]:
    """Without those that used a file which a later run of their method found changed."""
    latest, kept = defaultdict[object, dict[str, str]](dict), []
    for run in reversed(runs):
        used = files_in(used_by(run) or {})
        known = latest[run.tags["method"], run.params.get("model")]
        if all(known.get(name, checksum) == checksum for name, checksum in used.items()):
            known |= used
            kept.append(run)
    return kept[::-1]


def _has_training(run: RunRecord) -> bool:
    return any(role != "test" for _, role, _ in run.cases)


def _tests(run: RunRecord) -> set[tuple[str, str, float]]:
    return {(name, key, run.within_deg(name)) for name, role, key in run.cases if role == "test"}


def _without_the_grid(run: RunRecord) -> RunRecord:
    """The accuracy counts by the labelled directions, which this run did not know."""
    metrics = {name: v for name, v in run.metrics.items() if not name.endswith("/accuracy_pct")}
    return replace(run, metrics=metrics)


def titled(comparisons: Sequence[Comparison]) -> tuple[dict[str, Comparison], list[str]]:
    """Each by its title, and the titles of those whose data has since been replaced.

    A title keeps its meaning as runs are added. Of the sets that share a name, the first keeps it,
    and what was last scored on a set has the set's title.
    """
    sets = defaultdict[tuple[str, str], list[Comparison]](list)
    for each in sorted(comparisons, key=lambda each: each.started_s):
        sets[each.scenario, each.test_place].append(each)
    found, replaced = dict[str, Comparison](), list[str]()
    for own in sets.values():
        *earlier, latest = sorted(own, key=lambda each: each.last_used_s)
        details = "", f" ({latest.test_labels})", f" ({latest.test_labels} {latest.test_place[:6]})"
        title = next(t for detail in details if (t := latest.scenario + detail) not in found)
        older = {f"{title} (data {each.data_key[:6]})": each for each in earlier}
        found, replaced = found | {title: latest} | older, [*replaced, *older]
    return found, replaced
