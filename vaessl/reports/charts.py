"""The report's figures."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vaessl.drawing import plain
from vaessl.reports.comparison import Comparison, Entry, Interval, on_shared_seeds
from vaessl.reports.published import published
from vaessl.scoring.figures import draw_confusion
from vaessl.scoring.records import SELECTION_ACCURACY, SELECTION_MAE

MAX_METHODS_DRAWN = 10
_PANELS_A_ROW = 3


def all_charts(
    comparison: Comparison, shown: list[tuple[Entry, Any]]
) -> Iterator[tuple[str, Figure]]:
    """Each figure and its title. `shown` pairs entries with their histograms."""
    if comparison.curves and comparison.candidates:
        yield "Off-design curves", off_design(comparison)
    if not comparison.cases:
        return
    if len(counts := [labels for labels in comparison.label_counts if labels.isdigit()]) > 1:
        yield "Error against J", error_against_labels(comparison, counts)
    if curves := _alpha_curves(comparison):
        yield "Alpha curves", curves
    if not shown:
        return
    yield "Error against coverage", error_against_coverage(comparison, shown)
    yield "Confusion histograms", _confusions(comparison, shown)


def _case_panels(cases: list[str], xlabel: str) -> tuple[Figure, dict[str, Axes]]:
    columns = min(len(cases), _PANELS_A_ROW)
    rows = -(-len(cases) // columns)
    figure = Figure((3.2 * columns + 2.8, 3.1 * rows), layout="constrained")
    panels = {}
    for number, case in enumerate(cases, start=1):
        panels[case] = figure.add_subplot(rows, columns, number)
        panels[case].set(title=plain(case), xlabel=xlabel, ylabel="MAE (°)")
        # Linear near zero, which a solved task reaches.
        panels[case].set_yscale("symlog", linthresh=1, linscale=0.7)
        panels[case].yaxis.set_major_formatter("{x:g}")
        panels[case].set_yticks([0, 0.5, 1, 2, 5, 10, 20, 50])
        panels[case].grid(alpha=0.25)
    return figure, panels


def _finish(figure: Figure) -> Figure:
    lines: dict[str, Any] = {}
    for axes in figure.axes:
        handles, names = axes.get_legend_handles_labels()
        lines |= dict(zip(names, handles, strict=True))
        if axes.get_yscale() == "symlog":
            axes.set_ylim(-0.05, max(70, 1.1 * min(axes.dataLim.ymax, 180)))
    figure.legend(list(lines.values()), list(lines), loc="outside right upper", fontsize=8)
    return figure


def _draw_intervals(axes: Axes, errors: Mapping[Any, Interval], number: int, label: str) -> None:
    means, widths = ([getattr(e, part) for e in errors.values()] for part in ("mean", "half_width"))
    axes.errorbar(
        list(errors), means, widths, fmt=f"C{number}o-", capsize=2, markersize=4, label=label
    )


def off_design(comparison: Comparison) -> Figure:
    figure, panels = _case_panels(list(comparison.curves), "")
    for name, curve in comparison.curves.items():
        panels[name].set_xlabel(curve.key)
        for number, entry in enumerate(comparison.showcase()[:MAX_METHODS_DRAWN]):
            errors = {
                value: entry.interval(metric)
                for case, value in curve.cases(name).items()
                for metric in (f"{case}/mae_deg", f"{case}/matched_mae_deg")
                if entry.has(metric)
            }
            _draw_intervals(panels[name], errors, number, plain(entry.caption))
    return _finish(figure)


def error_against_labels(comparison: Comparison, counts: list[str], xlabel: str = "J") -> Figure:
    figure, panels = _case_panels(comparison.cases, xlabel)
    for case, axes in panels.items():
        metric = f"{case}/mae_deg"
        for number, variant in enumerate(comparison.variants[:MAX_METHODS_DRAWN]):
            found = [(int(j), comparison.entry(variant, j)) for j in counts]
            errors = {
                j: entry.interval(metric) for j, entry in found if entry and entry.has(metric)
            }
            _draw_intervals(axes, errors, number, plain(variant))
            quoted = {int(j): pair[0] for j in counts if (pair := published(case, variant, j))}
            if comparison.has_published and quoted:
                label = f"{variant}, published"
                axes.plot(
                    list(quoted), list(quoted.values()), f"C{number}x:", label=label, markersize=4
                )
        axes.set_xscale("symlog", linthresh=2, linscale=0.3)  # J may be 0.
        axes.set_xticks([int(labels) for labels in counts], counts)
        axes.minorticks_off()
    return _finish(figure)


def _alpha_curves(comparison: Comparison) -> Figure | None:
    curves: dict[str, list[Entry]] = {}
    for best in comparison.entries():
        if "alpha" in best.tuned and len(rivals := comparison.rivals(best, "alpha")) > 1:
            curves[plain(best.caption)] = on_shared_seeds(rivals)
    if not curves:
        return None
    figure = Figure((11, 3.4), layout="constrained")
    shown = {SELECTION_ACCURACY: "accuracy (%)", SELECTION_MAE: "MAE (°)"}
    for axes, (metric, name) in zip(figure.subplots(1, 2), shown.items(), strict=True):
        for label, entries in curves.items():
            values = [entry.interval(metric).mean for entry in entries]
            axes.plot([entry.tuned["alpha"] for entry in entries], values, "o-", label=label)
        if min(entry.tuned["alpha"] for entries in curves.values() for entry in entries) > 0:
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:g}")
        axes.set(xlabel="alpha", ylabel=name, title="on the J validation labels")
        axes.grid(alpha=0.25)
    return _finish(figure)


def error_against_coverage(comparison: Comparison, shown: list[tuple[Entry, Any]]) -> Figure:
    figure, panels = _case_panels(comparison.cases, "most confident windows kept (%)")
    for number, (entry, histograms) in enumerate(shown):
        for case, found in _by_case(comparison, histograms):
            kept_pct = 100 * np.array(histograms["coverage"])
            panels[case].plot(
                kept_pct, found["mae_by_coverage_deg"], f"C{number}", label=plain(entry.caption)
            )
    return _finish(figure)


def _confusions(comparison: Comparison, shown: list[tuple[Entry, Any]]) -> Figure:
    size = (2.1 * len(comparison.cases) + 1.6, 2 * len(shown) + 0.8)
    figure = Figure(size, layout="constrained")
    panels = figure.subplots(
        len(shown), len(comparison.cases), sharex=True, sharey=True, squeeze=False
    )
    for row, (entry, histograms) in zip(panels, shown, strict=True):
        row[0].set_ylabel(plain(entry.caption).replace(" ", "\n"), fontsize=8)
        for case, found in _by_case(comparison, histograms):
            axes = row[comparison.cases.index(case)]
            mesh = draw_confusion(
                axes, np.array(found["confusion"]), np.array(histograms["grid_deg"])
            )
    for axes, case in zip(panels[0], comparison.cases, strict=True):
        axes.set_title(plain(case), fontsize=10)
    figure.supxlabel("true DOA (°)")
    figure.supylabel("estimated DOA (°)")
    figure.colorbar(mesh, ax=panels, aspect=40, label="share of the true DOA's windows")
    return figure


def _by_case(comparison: Comparison, histograms: Any) -> list[tuple[str, Any]]:
    return [
        (case, found) for case, found in histograms["cases"].items() if case in comparison.cases
    ]
