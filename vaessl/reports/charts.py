"""The report's figures."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from vaessl.core.drawing import plain
from vaessl.reports.comparison import Comparison, Entry, on_shared_seeds, published
from vaessl.reports.histograms import (
    MAX_METHODS_DRAWN,
    HistogramsOf,
    histogram_figures,
    with_histograms,
)
from vaessl.reports.intervals import Interval
from vaessl.reports.scores import Scores
from vaessl.tracking.records import CLOSE_DEG, ERROR, SELECTION_ACCURACY, SELECTION_MAE

_PANELS_A_ROW = 3
_AXES = {
    "label_choice": ("the choice of labels", "balanced"),
    "unlabelled_share": ("the share of unlabelled audio", "1"),
}
"""Of a sweep: each one's title, and the value that a variant's name leaves out."""
FULL_BIN_WINDOWS = 200


def all_charts(scores: Scores, histograms_of: HistogramsOf) -> Iterator[tuple[str, Figure]]:
    """Each figure and its title."""
    comparison = scores.comparison
    if comparison.curves and comparison.candidates:
        yield "Off-design curves", off_design(scores)
    if comparison.scored_cases and sum(map(str.isdigit, comparison.label_counts)) > 1:
        yield "Error against J", error_against_labels(scores, comparison.scored_cases)
    for key, (title, usual) in _AXES.items():
        if figure := _error_against(scores, key, title, usual):
            yield f"Error against {title}", figure
    if not comparison.cases:
        return
    if curves := _alpha_curves(comparison):
        yield "Alpha curves", curves
    if shown := with_histograms(comparison.showcase(), histograms_of):
        yield "Error against coverage", error_against_coverage(comparison, shown)
    if diagram := reliability_diagram(comparison, shown):
        yield "Reliability of the confidence", diagram
    yield from histogram_figures(comparison, histograms_of)


def _panels(titles: list[str], **settings: Any) -> Figure:
    columns = min(len(titles), _PANELS_A_ROW)
    rows = -(-len(titles) // columns)
    figure = Figure((3.2 * columns + 2.8, 3.1 * rows), layout="constrained")
    for number, title in enumerate(titles, start=1):
        figure.add_subplot(rows, columns, number, title=plain(title), **settings).grid(alpha=0.25)
    return figure


def _case_panels(cases: list[str], xlabel: str, metric: str) -> tuple[Figure, dict[str, Axes]]:
    figure = _panels(cases, xlabel=xlabel, ylabel="error (°)" if metric == ERROR else "MAE (°)")
    for axes in figure.axes:
        axes.set_yscale("symlog", linthresh=1, linscale=0.7)  # A solved task reaches zero.
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set_yticks([0, 0.5, 1, 2, 5, 10, 20, 50, 100])
    return figure, dict(zip(cases, figure.axes, strict=True))


def _finish(figure: Figure) -> Figure:
    lines: dict[str, Any] = {}
    for axes in figure.axes:
        handles, names = axes.get_legend_handles_labels()
        lines |= dict(zip(names, handles, strict=True))
        if axes.get_yscale() == "symlog":
            low, high = np.clip(axes.dataLim.intervaly, 0, 180)
            axes.set_ylim(0.8 * low - 0.05, max(1.2 * high, 1))
    figure.legend(list(lines.values()), list(lines), loc="outside right upper", fontsize=8)
    return figure


def _draw_intervals(
    axes: Axes, errors: Mapping[Any, Interval | None], number: int, label: str
) -> None:
    known = {at: each[:2] for at, each in errors.items() if each}
    means, widths = np.reshape(list(known.values()), (-1, 2)).T
    bars = np.minimum(widths, means), widths  # No error lies below zero.
    axes.errorbar(
        list(known), means, bars, fmt=f"C{number}o-", capsize=2, markersize=4, label=label
    )


def off_design(scores: Scores, metric: str = ERROR) -> Figure:
    comparison = scores.comparison
    figure, panels = _case_panels(list(comparison.curves), "", metric)
    for name, curve in comparison.curves.items():
        panels[name].set_xlabel(curve.key)
        for number, entry in enumerate(comparison.showcase()[:MAX_METHODS_DRAWN]):
            errors = {at: scores.of(entry, case, metric) for case, at in curve.cases(name).items()}
            _draw_intervals(panels[name], errors, number, plain(entry.caption))
    return _finish(figure)


def error_against_labels(
    scores: Scores, cases: list[str], xlabel: str = "J", metric: str = ERROR
) -> Figure:
    comparison = scores.comparison
    counts = list(filter(str.isdigit, comparison.label_counts))
    costs = [comparison.labels_in_all(labels) for labels in counts]
    ticks = [j + f"\n({cost})" * bool(cost) for j, cost in zip(counts, costs, strict=True)]
    figure, panels = _case_panels(cases, xlabel + " (labels in all)" * any(costs), metric)
    for case, axes in panels.items():
        for number, variant in enumerate(comparison.variants[:MAX_METHODS_DRAWN]):
            errors = {int(j): scores.of(comparison.entry(variant, j), case, metric) for j in counts}
            _draw_intervals(axes, errors, number, name := plain(comparison.names[variant]))
            quoted = {int(j): pair[0] for j in counts if (pair := published(case, variant, j))}
            if comparison.has_published and quoted:
                label = f"{name}, published"
                axes.plot(
                    list(quoted), list(quoted.values()), f"C{number}x:", label=label, markersize=4
                )
        axes.set_xscale("symlog", linthresh=2, linscale=0.3)  # J may be 0.
        axes.set_xticks([int(labels) for labels in counts], ticks)
        axes.minorticks_off()
    return _finish(figure)


def _error_against(scores: Scores, key: str, title: str, usual: str) -> Figure | None:
    """A line for each method and J that has run with several values of this key."""
    every, pattern = defaultdict[str, dict[str, Entry]](dict), rf" {key}=(\S+)"
    for entry in scores.comparison.entries():
        value = found[1] if (found := re.search(pattern, entry.variant)) else usual
        every[re.sub(pattern, "", entry.caption)][value] = entry
    lines = {caption: own for caption, own in every.items() if len(own) > 1}
    if not (lines and scores.comparison.test_cases):
        return None
    values = sorted({value for own in lines.values() for value in own}, reverse=True)
    places = {v: float(v) if v[0].isdigit() else n for n, v in enumerate(values)}
    figure, panels = _case_panels(scores.comparison.test_cases, title, ERROR)
    for case, axes in panels.items():
        for number, (caption, own) in enumerate(list(lines.items())[:MAX_METHODS_DRAWN]):
            errors = {at: scores.of(own.get(value), case) for value, at in places.items()}
            _draw_intervals(axes, errors, number, plain(caption))
        axes.set_xticks(list(places.values()), values)
    return _finish(figure)


def _alpha_curves(comparison: Comparison) -> Figure | None:
    curves: dict[str, list[Entry]] = {}
    for best in comparison.entries():
        is_searched = "alpha" in best.tuned and best.has(SELECTION_ACCURACY)
        if is_searched and len(rivals := comparison.rivals(best, "alpha")) > 1:
            curves[plain(best.caption)] = on_shared_seeds(rivals)
    if not curves:
        return None
    columns = {"J validation labels\n(these choose alpha)": (SELECTION_ACCURACY, SELECTION_MAE)} | {
        f"{plain(case)}\n(no say in the choice)": (f"{case}/accuracy_pct", f"{case}/mae_deg")
        for case in comparison.cases
    }
    figure = Figure((2 * len(columns) + 2.4, 5), layout="constrained")
    panels = figure.subplots(2, len(columns), sharex=True, sharey="row")
    for number, (title, metrics) in enumerate(columns.items()):
        panels[0, number].set_title(title, fontsize=9, weight="normal" if number else "bold")
        for axes, metric in zip(panels[:, number], metrics, strict=True):
            for label, entries in curves.items():
                alphas = [entry.tuned["alpha"] for entry in entries]
                values = [e.mean(metric) if e.has(metric) else np.nan for e in entries]
                axes.plot(alphas, values, "o-", markersize=3, label=label, clip_on=False)
            axes.set_facecolor("0.93" if number else "white")
            axes.grid(alpha=0.25)
    accuracy, error = panels[:, 0]
    accuracy.set(ylabel="accuracy (%)", ylim=(np.clip(accuracy.get_ylim()[0], 0, 99), 100))
    error.set(ylabel="MAE (°)", ylim=(0, max(error.get_ylim()[1], 0.1)))
    if min(entry.tuned["alpha"] for entries in curves.values() for entry in entries) > 0:
        error.set_xscale("log")
        error.xaxis.set_major_formatter("{x:g}")
        error.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        error.xaxis.set_minor_formatter("")
    figure.supxlabel("alpha", fontsize=10)
    return _finish(figure)


def error_against_coverage(comparison: Comparison, shown: list[tuple[Entry, Any]]) -> Figure:
    figure, panels = _case_panels(comparison.cases, "most confident windows kept (%)", "mae_deg")
    for number, (entry, histograms) in enumerate(shown):
        for case, found in _by_case(comparison, histograms):
            kept_pct = 100 * np.array(histograms["coverage"])
            panels[case].plot(
                kept_pct, found["mae_by_coverage_deg"], f"C{number}", label=plain(entry.caption)
            )
    return _finish(figure)


def _reliability_of(comparison: Comparison, histograms: Any) -> np.ndarray | None:
    """As `metrics.reliability`, of all its cases together. Runs of earlier releases have none."""
    tables = [
        each["reliability"] for _, each in _by_case(comparison, histograms) if "reliability" in each
    ]
    return np.sum(tables, axis=0) if np.any(tables) else None


def reliability_diagram(comparison: Comparison, shown: list[tuple[Entry, Any]]) -> Figure | None:
    """A case alone has too few windows in the middle bins, so all cases count together."""
    tables = [_reliability_of(comparison, histograms) for _, histograms in shown]
    if all(table is None for table in tables):
        return None
    figure = _panels(["all cases", "how the windows are spread"], xlabel="confidence", xlim=(0, 1))
    right, spread = figure.axes
    right.set(ylabel=f"windows within {CLOSE_DEG}° (%)", ylim=(0, 100))
    right.plot([0, 1], [0, 100], ":", color="0.4", label="a true confidence")
    for number, ((entry, _), table) in enumerate(zip(shown, tables, strict=True)):
        if table is not None:
            windows, confidence, close = table[:, table[0] > 0]
            x, y, is_full = confidence / windows, 100 * close / windows, windows >= FULL_BIN_WINDOWS
            style: dict[str, Any] = {"color": f"C{number}", "markersize": 4, "clip_on": False}
            right.plot(x, y, "o-", markerfacecolor="white", **style)
            right.plot(x[is_full], y[is_full], "o", **style)
            spread.plot(x, 100 * windows / windows.sum(), "o-", label=plain(entry.caption), **style)
    spread.set(ylabel="windows (%)", ylim=(0, None))
    right.plot(
        [], [], "o", color="0.4", markerfacecolor="white", label=f"under {FULL_BIN_WINDOWS} windows"
    )
    return _finish(figure)


def _by_case(comparison: Comparison, histograms: Any) -> list[tuple[str, Any]]:
    return [
        (case, found) for case, found in histograms["cases"].items() if case in comparison.cases
    ]
