"""The report's confusion histograms."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from vaessl.experiments.scoring.figures import Panel, confusions_figure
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
            panels = [_panel(t, own, "test2") for t, (_, own) in zip(_FIGURE_2, shown, strict=True)]
            yield "Figure 2: test II", confusions_figure(panels, len(panels))
    showcase, counts = comparison.showcase(), comparison.label_counts or [""]
    for labels in counts:
        own = [entry for entry in comparison.entries() if entry.labels == labels]
        if shown := with_histograms(showcase if own[0] in showcase else own, histograms_of):
            title = "Confusion histograms" + f", J = {labels}" * bool(labels)
            yield title, methods_by_cases(comparison.cases, shown)


def methods_by_cases(cases: list[str], shown: list[tuple[Entry, Any]]) -> Figure:
    panels = [_panel(c * (not row), own, c) for row, (_, own) in enumerate(shown) for c in cases]
    return confusions_figure(panels, len(cases), rows=[entry.caption for entry, _ in shown])


def _panel(title: str, histograms: Any, case: str) -> Panel:
    """Blank, if the method reported nothing in that case."""
    grid_deg, found = np.array(histograms["grid_deg"]), histograms["cases"].get(case)
    shares = np.array(found["confusion"]) if found else np.zeros((len(grid_deg), len(grid_deg)))
    return title, shares, grid_deg
