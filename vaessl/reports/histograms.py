"""The report's confusion histograms."""

import textwrap
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vaessl.core.drawing import plain
from vaessl.experiments.scoring.figures import SHARE_LABEL, draw_confusion
from vaessl.reports.comparison import Comparison, Entry

MAX_METHODS_DRAWN = 10
HistogramsOf = Callable[[Entry], Any]
"""What an entry's first run has stored, or None if that is missing."""
_FIGURE_2 = {
    "(a) VAE-SSL, J = 481": ("vae-ssl", "481"),
    "(b) VAE-SSL, J = 148": ("vae-ssl", "148"),
    "(c) SRP-PHAT": ("srp-phat", ""),
}


def with_histograms(entries: list[Entry], histograms_of: HistogramsOf) -> list[tuple[Entry, Any]]:
    fetched = ((entry, histograms_of(entry)) for entry in entries[:MAX_METHODS_DRAWN])
    return [(entry, found) for entry, found in fetched if found]


def histogram_figures(
    comparison: Comparison, histograms_of: HistogramsOf
) -> Iterator[tuple[str, Figure]]:
    """One for each J. Methods without labels are drawn once, beside those of the first table."""
    entries = [comparison.entry(*wanted) for wanted in _FIGURE_2.values()]
    if comparison.has_published and all(entries):
        shown = with_histograms(list(filter(None, entries)), histograms_of)
        if len(shown) == len(entries):
            yield "Figure 2: test II", _figure_2([found for _, found in shown])
    showcase, counts = comparison.showcase(), comparison.label_counts or [""]
    for labels in counts:
        own = [entry for entry in comparison.entries() if entry.labels == labels]
        if shown := with_histograms(showcase if own[0] in showcase else own, histograms_of):
            title = "Confusion histograms" + f", J = {labels}" * (len(counts) > 1)
            yield title, methods_by_cases(comparison.cases, shown)


def _draw(axes: Axes, histograms: Any, case: str) -> Any:
    """Blank, if the method reported nothing in that case."""
    grid_deg, found = np.array(histograms["grid_deg"]), histograms["cases"].get(case)
    shares = np.array(found["confusion"]) if found else np.zeros((len(grid_deg), len(grid_deg)))
    return draw_confusion(axes, shares, grid_deg)


def _figure_2(histograms: list[Any]) -> Figure:
    figure = Figure((9, 3.1), layout="constrained")
    panels = figure.subplots(1, len(_FIGURE_2), sharex=True, sharey=True)
    for axes, title, found in zip(panels, _FIGURE_2, histograms, strict=True):
        mesh = _draw(axes, found, "test2")
        axes.set_title(title, fontsize=10)
    figure.supxlabel("true DOA (°)")
    figure.supylabel("estimated DOA (°)")
    figure.colorbar(mesh, ax=figure.axes, label=SHARE_LABEL)
    return figure


def methods_by_cases(cases: list[str], shown: list[tuple[Entry, Any]]) -> Figure:
    """Its margins are stated, since a search for them takes longer than all of the drawing."""
    width, height = 2 * len(cases) + 2.45, 2 * len(shown) + 1
    figure = Figure((width, height))
    margins = {"left": 1.35 / width, "right": 1 - 1.1 / width, "bottom": 0.65 / height}
    margins |= {"top": 1 - 0.35 / height, "wspace": 0.12, "hspace": 0.12}
    panels = figure.subplots(len(shown), len(cases), squeeze=False, gridspec_kw=margins)
    for row, (entry, histograms) in zip(panels, shown, strict=True):
        row[0].set_ylabel(textwrap.fill(plain(entry.caption), 28, max_lines=4), fontsize=8)
        for axes, case in zip(row, cases, strict=True):
            mesh = _draw(axes, histograms, case)
            for axis, is_outer in ((axes.xaxis, axes in panels[-1]), (axes.yaxis, axes is row[0])):
                axis.set_visible(is_outer)
                axis.set_tick_params(labelsize=8)
    for axes, case in zip(panels[0], cases, strict=True):
        axes.set_title(plain(case), fontsize=10, y=1)
    figure.supxlabel("true DOA (°)", y=0.08 / height)
    figure.supylabel("estimated DOA (°)", x=0.08 / width)
    bar = figure.add_axes((1 - 0.95 / width, 0.65 / height, 0.15 / width, 1 - 1 / height))
    figure.colorbar(mesh, bar, label=SHARE_LABEL)
    return figure
