"""The tables of the report and of the terminal. Their rows are in the order of the error."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from vaessl.reports.answer import order_by_window
from vaessl.reports.choice import quantities
from vaessl.reports.comparison import TABLE_NUMBERS, Comparison, Entry, published
from vaessl.reports.formats import NO_VALUE, Column, Quantity, Row, Table
from vaessl.reports.intervals import FEWEST_FILES, Interval
from vaessl.reports.scores import Scores
from vaessl.reports.searches import searches, written_settings
from vaessl.tracking.records import (
    CLOSE_SHARE,
    ELEVATION_MAE,
    ERROR,
    FIT_SECONDS,
    GREAT_CIRCLE_MAE,
    MATCHED,
    SELECTION_ACCURACY,
    UNANSWERED,
)

Metrics = Mapping[str, Quantity]
_RANKING, _BY_WINDOW = quantities(ERROR, UNANSWERED), quantities("mae_deg", "accuracy_pct")
_WINDOW_MAE = {"mae_deg": Quantity("MAE by window (°)", ".2f")}
_MATCHED, _CALIBRATION = quantities(*MATCHED), quantities("calibration_error")
_OF_DIRECTIONS = {
    "Within 5°": quantities(CLOSE_SHARE),
    "Elevation": quantities(ELEVATION_MAE),
    "Great-circle error": quantities(GREAT_CIRCLE_MAE),
}
INTERVALS = f"A ± is the 95 % interval over files and seeds, given {FEWEST_FILES} files or more."


def overview_table(scores: Scores) -> Table:
    chosen = quantities(*scores.comparison.choice.metrics)
    cases = {
        case: chosen or _RANKING | (_WINDOW_MAE if order_by_window(scores, case) else {})
        for case in scores.comparison.scored_cases
    }
    entries = scores.comparison.showcase()
    table = _by_cases(scores, "Methods by cases", entries, cases)
    return replace(table, note=table.note + _costs(scores.comparison, (e.labels for e in entries)))


def brief_tables(scores: Scores) -> list[Table]:
    """For the terminal."""
    comparison, entries = scores.comparison, scores.comparison.entries()
    by_window = dict.fromkeys(comparison.cases, _BY_WINDOW)
    tables = [overview_table(scores), _by_cases(scores, "By window", entries, by_window)]
    tables += [_matched_table(scores), *_curve_tables(scores)]
    for title, metrics in _OF_DIRECTIONS.items():
        cases = comparison.scored_cases if ELEVATION_MAE in metrics else comparison.mixed_cases
        tables.append(_by_cases(scores, title, entries, dict.fromkeys(cases, metrics)))
    return [table for table in tables if table.rows]


def all_tables(scores: Scores) -> list[Table]:
    comparison, entries = scores.comparison, scores.comparison.entries()
    if comparison.choice.metrics:
        tables = [_case_table(scores, case) for case in comparison.test_cases]
        return [table for table in tables if table.rows]
    tables = [_case_table(scores, case) for case in comparison.scored_cases]
    tables += [_difference_table(scores, case) for case in comparison.test_cases]
    of_recordings = [case for case in comparison.cases if case not in comparison.window_cases]
    tables.append(_by_cases(scores, "By window", entries, dict.fromkeys(of_recordings, _BY_WINDOW)))
    tables += [_matched_table(scores), *_curve_tables(scores)]
    for title, metrics in (_OF_DIRECTIONS | {"Calibration error": _CALIBRATION}).items():
        cases = dict.fromkeys(comparison.scored_cases, metrics)
        tables.append(_by_cases(scores, title, entries, cases))
    tables += [_drop_table(scores), _choice_table(comparison), _unfinished_table(comparison)]
    return [table for table in tables if table.rows]


def summary_rows(every: Sequence[Scores]) -> Iterator[Sequence[object]]:
    """The numbers behind the tables, one to a row."""
    yield "scenario data_key case method labels seeds metric mean ci95_half_width published".split()  # noqa: SIM905
    for scores in every:
        comparison = scores.comparison
        metrics = sorted(n.removesuffix("_count") for n in scores.table if n.endswith("_count"))
        for entry in _in_order(scores, comparison.entries()):
            for case in comparison.roles:
                quoted = _published(comparison, case, entry.variant, entry.labels)
                where = comparison.scenario, comparison.data_key, case, entry.variant, entry.labels
                for metric in metrics:
                    if own := scores.of(entry, case, metric):
                        yield *where, len(entry.runs), metric, *own[:2], quoted.get(metric)


def run_rows(comparisons: Sequence[Comparison]) -> Iterator[list[object]]:
    runs = [run for each in comparisons for run in each.finished + each.unfinished]
    params = sorted({name for run in runs for name in run.params})
    metrics = sorted({name for run in runs for name in run.metrics})
    yield ["run_id", "name", "state", *params, *metrics]
    for run in runs:
        yield [
            run.run_id,
            run.name,
            run.state,
            *map(run.params.get, params),
            *map(run.metrics.get, metrics),
        ]


def _published(comparison: Comparison, case: str, method: str, labels: str) -> dict[str, float]:
    figures = comparison.has_published and published(case, method, labels)
    return dict(zip(_BY_WINDOW, figures, strict=True)) if figures else {}


def _in_order(scores: Scores, entries: Sequence[Entry], case: str = "") -> list[Entry]:
    """By their error in that case, or else in the last test case."""
    return scores.ranked(entries, case or "".join(scores.comparison.test_cases[-1:]))


def _units(metrics: Sequence[Metrics]) -> str:
    kinds = (" / ".join(quantity.heading for quantity in own.values()) for own in metrics)
    units = "; or ".join(dict.fromkeys(kinds))
    return f"{units[:1].upper()}{units[1:]}."


def _rows(
    scores: Scores,
    variant: str,
    texts: list[str],
    places: Sequence[tuple[Entry | None, str, str, Metrics]],
) -> Iterator[Row]:
    """One method's, and the paper's figures for it. Each place is an entry, a case and a J."""
    cells = [[scores.of(entry, case, name) for name in own] for entry, case, _, own in places]
    if any(map(any, cells)):
        yield Row([name := scores.comparison.names[variant], *texts], cells)
        figures = [(_published(scores.comparison, c, variant, j), own) for _, c, j, own in places]
        quoted = [[Interval(f[n]) if n in f else None for n in own] for f, own in figures]
        if any(map(any, quoted)):
            yield Row([f"{name}, published", *texts], quoted, is_quoted=True)


def _by_cases(
    scores: Scores,
    title: str,
    entries: Sequence[Entry],
    cases: Mapping[str, Metrics],
    lead: str = "",
    headings: Mapping[str, str] | None = None,
) -> Table:
    """Of the entries and cases that have those metrics."""
    cases = {c: m for c, m in cases.items() if any(scores.of(e, c, n) for e in entries for n in m)}
    rows = [
        row
        for entry in _in_order(scores, entries)
        for places in [[(entry, case, entry.labels, own) for case, own in cases.items()]]
        for row in _rows(scores, entry.variant, [entry.labels or NO_VALUE], places)
    ]
    columns = [Column((headings or {}).get(c, c), list(own.values())) for c, own in cases.items()]
    return Table(title, lead + _units(list(cases.values())), ["method", "J"], rows, columns)


def _case_table(scores: Scores, case: str) -> Table:
    """Where no window is missed, the paper's MAE is the error."""
    comparison, counts = scores.comparison, scores.comparison.label_counts or [""]
    missed = (scores.of(entry, case, UNANSWERED) for entry in comparison.entries())
    is_the_papers = case in comparison.window_cases
    metrics = {} if is_the_papers and not any(own and own.mean for own in missed) else _RANKING
    metrics = quantities(*comparison.choice.metrics) or metrics | (
        _BY_WINDOW if is_the_papers else {}
    )
    ranked = [entry.variant for entry in _in_order(scores, comparison.showcase(), case)]
    rows = [
        row
        for variant in dict.fromkeys([*ranked, *comparison.variants])
        for places in [[(comparison.entry(variant, j), case, j, metrics) for j in counts]]
        for row in _rows(scores, variant, [], places)
    ]
    number = TABLE_NUMBERS.get(case) if comparison.has_published else None
    title = f"Table {number}: {case}" if number else f"Case {case}"
    columns = [Column(f"J = {j}" if j else "no labels", list(metrics.values())) for j in counts]
    return Table(title, _units([metrics]) + _costs(comparison, counts), ["method"], rows, columns)


def _costs(comparison: Comparison, counts: Iterable[str]) -> str:
    costs = {j: comparison.labels_in_all(j) for j in counts if j}
    known = ", ".join(f"J = {j} costs {cost}" for j, cost in costs.items() if cost)
    return f" With the validation labels, {known}." if known else ""


def _difference_table(scores: Scores, case: str) -> Table:
    """Of any two methods, at every J."""
    comparison = scores.comparison
    ranked = [entry.variant for entry in _in_order(scores, comparison.showcase(), case)]
    variants, rows = list(dict.fromkeys([*ranked, *comparison.variants])), []
    for labels in comparison.label_counts or [""]:
        at = {entry.variant: (entry, case) for entry in comparison.at(labels)}
        for number, variant in enumerate(variants):
            cells = [
                [scores.difference(at[variant], at[other]) if is_above else None]
                for place, other in enumerate(variants[:-1])
                for is_above in [place < number and variant in at and other in at]
            ]
            rows += [Row([comparison.names[variant], labels or NO_VALUE], cells)] * any(
                map(any, cells)
            )
    note = "The row's error (°) less the column's. If its ± is the larger, they may not differ."
    columns = [Column(comparison.names[v], [Quantity("error (°)", "+.2f")]) for v in variants[:-1]]
    return Table(f"Differences in {case}", note, ["method", "J"], rows, columns)


def _curve_tables(scores: Scores) -> Iterator[Table]:
    for name, curve in scores.comparison.curves.items():
        headings = {case: f"{value:g}" for case, value in curve.cases(name).items()}
        cases, lead = dict.fromkeys(headings, _RANKING), f"Against {curve.key}. "
        yield _by_cases(scores, f"Curve {name}", scores.comparison.entries(), cases, lead, headings)


def _matched_table(scores: Scores) -> Table:
    comparison = scores.comparison
    mixed = [
        c for c in comparison.roles if any(e.has(f"{c}/miss_pct") for e in comparison.entries())
    ]
    distances = " or ".join(f"{deg:g}°" for deg in sorted(set(map(comparison.within_deg, mixed))))
    title, lead = "Moving and simultaneous sources", f"Sources are matched within {distances}. "
    return _by_cases(scores, title, comparison.entries(), dict.fromkeys(mixed, _MATCHED), lead)


def _drop_table(scores: Scores) -> Table:
    comparison = scores.comparison
    design = next((case for case in comparison.cases if comparison.roles[case] == "train"), "")
    others = [case for case in comparison.window_cases if case != design]
    rows = [
        Row([entry.name, entry.labels or NO_VALUE], cells)
        for entry in _in_order(scores, comparison.entries())
        for cells in [
            [
                [scores.difference((entry, c), (entry, design), m) for m in _BY_WINDOW]
                for c in others
            ]
        ]
        if any(map(any, cells))
    ]
    changes = [Quantity(each.heading, f"+{each.spec}") for each in _BY_WINDOW.values()]
    note = f"{_units([_BY_WINDOW])} Those of each case, less those of the training case."
    columns = [Column(case, changes) for case in others]
    return Table("From design to off-design", note, ["method", "J"], rows, columns)


def _choice_table(comparison: Comparison) -> Table:
    rows = [
        Row(
            [e.name, e.labels, written_settings(e.tuned) or NO_VALUE, str(len(e.runs))],
            [[Interval(e.mean(SELECTION_ACCURACY))], [Interval(e.mean(FIT_SECONDS))]],
        )
        for e in comparison.entries()
        if e.has(SELECTION_ACCURACY)
    ]
    note = "Of the settings run with the most seeds, those best on the J validation labels."
    doubts = (doubt for search in searches(comparison) for doubt in search.doubts())
    columns = [
        Column("validation accuracy (%)", [Quantity("mean", ".1f")]),
        Column("training (s)", [Quantity("mean", ".0f")]),
    ]
    headings = ["method", "J", "settings", "seeds"]
    return Table("Settings behind the tables", " ".join([note, *doubts]), headings, rows, columns)


def _unfinished_table(comparison: Comparison) -> Table:
    rows = [Row([run.name, run.state]) for run in comparison.unfinished]
    return Table("Cells without a result", "These are in no other table.", ["cell", "state"], rows)
