"""The report's tables."""

from collections.abc import Iterator, Mapping, Sequence

from vaessl.reports.comparison import Comparison, Entry, Interval, paired_difference
from vaessl.reports.formats import NO_VALUE, PARTS, Quantity, Table
from vaessl.reports.published import TABLE_NUMBERS, published
from vaessl.reports.searches import searches, written_settings
from vaessl.scoring.records import (
    CLOSE_SHARE,
    ELEVATION_MAE,
    FIT_SECONDS,
    GREAT_CIRCLE_MAE,
    MATCHED,
    SELECTION_ACCURACY,
    matched_units,
)

_PAIR = ("mae_deg", "accuracy_pct")
_FORMATS, _MATCHED_FORMATS = (
    dict(zip(_PAIR, (".2f", ".1f"), strict=True)),
    dict.fromkeys(MATCHED, ".1f"),
)
_UNITS = "MAE (°) by window / accuracy (%)"
_ERROR = Quantity("MAE (°)", min)
_SCORES = _ERROR, Quantity("accuracy (%)", max)
_MATCHED_SCORES = _ERROR, Quantity("misses (%)", min), Quantity("false alarms (%)", min)
_CHANGES = Quantity("MAE (°)"), Quantity("accuracy (%)")


def overview_table(comparison: Comparison) -> Table:
    cases = comparison.cases + comparison.mixed_cases
    return _scores_table(
        comparison,
        "Methods by cases",
        "",
        comparison.showcase(),
        dict(zip(cases, cases, strict=True)),
    )


def all_tables(comparison: Comparison) -> list[Table]:
    tables = [_case_table(comparison, case) for case in comparison.cases]
    tables += [_curve_table(comparison, name) for name in comparison.curves]
    tables += [_mixed_table(comparison), *_direction_tables(comparison)]
    builders = _paired_table, _drop_table, _calibration_table, _choice_table, _unfinished_table
    return [table for table in tables + [build(comparison) for build in builders] if table.rows]


def summary_rows(comparisons: Sequence[Comparison]) -> Iterator[Sequence[object]]:
    """The numbers behind the case tables, one to a row."""
    yield "scenario data_key case method labels seeds metric mean ci95_half_width published".split()  # noqa: SIM905
    for comparison in comparisons:
        for entry in comparison.entries():
            for name in sorted(filter(entry.has, entry.first.metrics)):
                case, _, metric = name.partition("/")
                if case in comparison.roles and metric.endswith(("_deg", "_pct", "_error")):
                    paper = _published(comparison, case, entry.variant, entry.labels) or ()
                    value, seeds = entry.interval(name), len(entry.runs)
                    where = [
                        comparison.scenario,
                        comparison.data_key,
                        case,
                        entry.variant,
                        entry.labels,
                    ]
                    quoted = dict(zip(_PAIR, paper, strict=False)).get(metric)
                    yield [*where, seeds, metric, value.mean, value.half_width, quoted]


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


def _published(
    comparison: Comparison, case: str, method: str, labels: str
) -> tuple[float, float] | None:
    return published(case, method, labels) if comparison.has_published else None


def _scores(entry: Entry | None, case: str, metrics: Mapping[str, str]) -> str:
    """`metrics` gives the format of each."""
    names = {f"{case}/{metric}": spec for metric, spec in metrics.items()}
    if not (entry and any(map(entry.has, names))):
        return NO_VALUE
    return PARTS.join(
        format(entry.interval(n), s) if entry.has(n) else NO_VALUE for n, s in names.items()
    )


def written_published(figures: Sequence[float] | None) -> str:
    """With three digits, as the paper prints them."""
    return PARTS.join(f"{figure:#.3g}" for figure in figures) if figures else NO_VALUE


def written_difference(first: Entry, second: Entry, case: str) -> str:
    return _changes(*(paired_difference(first, second, f"{case}/{metric}") for metric in _PAIR))


def _changes(error: Interval | None, accuracy: Interval | None) -> str:
    return f"{error:+.2f}{PARTS}{accuracy:+.1f}" if error and accuracy else NO_VALUE


def _case_table(comparison: Comparison, case: str) -> Table:
    columns, rows = comparison.label_counts or [""], []
    for variant in comparison.variants:
        rows.append(
            [variant, *(_scores(comparison.entry(variant, j), case, _FORMATS) for j in columns)]
        )
        quoted = [_published(comparison, case, variant, labels) for labels in columns]
        if any(quoted):
            rows.append([f"{variant}, published", *map(written_published, quoted)])
    number = TABLE_NUMBERS.get(case) if comparison.has_published else None
    title = f"Table {number}: {case}" if number else f"Case {case}"
    header = ["method", *(f"J = {labels}" if labels else "no labels" for labels in columns)]
    note = f"{_UNITS}: {_over_seeds(comparison.entries())}"
    return Table(title, note, header, rows, [_SCORES] * len(columns))


def _scores_table(
    comparison: Comparison, title: str, lead: str, entries: list[Entry], headers: dict[str, str]
) -> Table:
    """`headers` names the column of each case."""
    mixed = [case for case in headers if any(e.has(f"{case}/miss_pct") for e in entries)]
    formats = {case: _MATCHED_FORMATS if case in mixed else _FORMATS for case in headers}
    rows = [
        [e.variant, e.labels or NO_VALUE, *(_scores(e, *each) for each in formats.items())]
        for e in entries
        if headers
    ]
    units = [_UNITS] * (len(mixed) < len(headers))
    units += [matched_units(map(comparison.within_deg, mixed))] * bool(mixed)
    note = f"{lead}{'; or '.join(units)}: {_over_seeds(entries)}"
    quantities = [_MATCHED_SCORES if case in mixed else _SCORES for case in headers]
    return Table(title, note, ["method", "J", *headers.values()], rows, quantities)


def _over_seeds(entries: Sequence[Entry]) -> str:
    if all(len(entry.runs) == 1 for entry in entries):
        return "each from one run."
    return (
        "means over seeds, ± their 95 % intervals. Where the seeds are too few for one, brackets "
        "hold the lowest and the highest."
    )


def _curve_table(comparison: Comparison, name: str) -> Table:
    curve = comparison.curves[name]
    headers = {case: f"{value:g}" for case, value in curve.cases(name).items()}
    return _scores_table(
        comparison, f"Curve {name}", f"Against {curve.key}. ", comparison.entries(), headers
    )


def _mixed_table(comparison: Comparison) -> Table:
    headers = {case: case for case in comparison.mixed_cases}
    return _scores_table(
        comparison, "Moving and simultaneous sources", "", comparison.entries(), headers
    )


def _paired_table(comparison: Comparison) -> Table:
    rows = []
    for variant in (name for name in comparison.variants if name.split()[0] == "vae-ssl"):
        rival = variant.replace("vae-ssl", "cnn", 1)
        for labels in comparison.label_counts:
            vae, cnn = comparison.entry(variant, labels), comparison.entry(rival, labels)
            if vae and cnn:
                cells = [written_difference(vae, cnn, case) for case in comparison.cases]
                rows.append([variant, labels, *cells])
    note = f"{_UNITS}, paired by seed. A negative MAE favours VAE-SSL."
    header, quantities = ["method", "J", *comparison.cases], [_CHANGES] * len(comparison.cases)
    return Table("VAE-SSL minus CNN", note, header, rows, quantities)


def _drop_table(comparison: Comparison) -> Table:
    design = next((case for case in comparison.cases if comparison.roles[case] == "train"), None)
    others = [case for case in comparison.cases if case != design]

    def change(entry: Entry, case: str, metric: str) -> Interval | None:
        if not entry.has(f"{case}/{metric}"):
            return None
        scores = [run.metrics for run in entry.runs.values()]
        return Interval.of([s[f"{case}/{metric}"] - s[f"{design}/{metric}"] for s in scores])

    rows = [
        [
            e.variant,
            e.labels or NO_VALUE,
            *(_changes(*(change(e, c, m) for m in _PAIR)) for c in others),
        ]
        for e in comparison.entries()
        if others and e.has(f"{design}/mae_deg")
    ]
    note = f"{_UNITS} of each case, less those of the training case."
    return Table(
        "From design to off-design", note, ["method", "J", *others], rows, [_CHANGES] * len(others)
    )


def _metric_table(
    comparison: Comparison, title: str, note: str, metric: str, spec: str, quantity: Quantity
) -> Table:
    """Of the methods and cases that have it."""
    entries = comparison.entries()
    cases = [
        case
        for case in dict.fromkeys(comparison.cases + comparison.mixed_cases)
        if any(entry.has(f"{case}/{metric}") for entry in entries)
    ]
    names = [f"{case}/{metric}" for case in cases]
    rows = [
        [
            e.variant,
            e.labels or NO_VALUE,
            *(format(e.interval(n), spec) if e.has(n) else NO_VALUE for n in names),
        ]
        for e in entries
        if any(map(e.has, names))
    ]
    return Table(title, note, ["method", "J", *cases], rows, [[quantity]] * len(cases))


def _direction_tables(comparison: Comparison) -> Iterator[Table]:
    note = "The share (%) of the sources whose azimuth was found to within 5°."
    yield _metric_table(comparison, "Within 5°", note, CLOSE_SHARE, ".1f", Quantity("%", max))
    note = "The MAE (°) of the elevation, over windows."
    yield _metric_table(comparison, "Elevation", note, ELEVATION_MAE, ".2f", _ERROR)
    note = "The mean angle (°) between the estimated and the true direction."
    yield _metric_table(comparison, "Great-circle error", note, GREAT_CIRCLE_MAE, ".2f", _ERROR)


def _calibration_table(comparison: Comparison) -> Table:
    note = "The mean gap between confidence and accuracy; 0 is perfect."
    return _metric_table(
        comparison, "Calibration error", note, "calibration_error", ".3f", Quantity("gap", min)
    )


def _choice_table(comparison: Comparison) -> Table:
    rows = [
        [
            entry.variant,
            entry.labels,
            written_settings(entry.tuned) or NO_VALUE,
            str(len(entry.runs)),
            f"{entry.interval(SELECTION_ACCURACY):.1f}",
            f"{entry.interval(FIT_SECONDS).mean:.0f}",
        ]
        for entry in comparison.entries()
        if entry.has(SELECTION_ACCURACY)
    ]
    note = "Of the settings run with the most seeds, those best on the J validation labels."
    note = " ".join(
        [note, *(doubt for search in searches(comparison) for doubt in search.doubts())]
    )
    header = ["method", "J", "settings", "seeds", "validation accuracy (%)", "training (s)"]
    return Table("Settings behind the tables", note, header, rows)


def _unfinished_table(comparison: Comparison) -> Table:
    rows = [[run.name, run.state] for run in comparison.unfinished]
    return Table("Cells without a result", "These are in no other table.", ["cell", "state"], rows)
