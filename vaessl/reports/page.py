"""The report's files: one self-contained page, and its tables in three formats."""

import base64
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import jinja2

from vaessl.drawing import png
from vaessl.reports.charts import MAX_METHODS_DRAWN, all_charts
from vaessl.reports.comparison import Comparison
from vaessl.reports.formats import to_csv, to_latex, to_markdown
from vaessl.reports.tables import all_tables, overview_table, run_rows, summary_rows

PAGE = "report.html"


def report_files(
    comparisons: Sequence[Comparison], histograms_of: Callable[[str], dict[str, Any] | None]
) -> dict[str, bytes]:
    names = Counter(comparison.scenario for comparison in comparisons)
    sections, titled_tables = [], []
    for comparison in comparisons:
        title = comparison.scenario
        if names[title] > 1:  # One name has stood for different data.
            title += f" (data {comparison.data_key[:6]})"
        overview, tables = overview_table(comparison), all_tables(comparison)
        titled_tables += [
            replace(t, title=f"{title}, {t.title}") for t in [*tables, overview] if t.rows
        ]
        drawn = comparison.showcase()[:MAX_METHODS_DRAWN] if comparison.cases else []
        fetched = [(entry, histograms_of(entry.first.run_id)) for entry in drawn]
        charts = all_charts(comparison, [(entry, found) for entry, found in fetched if found])
        sections.append(
            {
                "title": title,
                "runs": len(comparison.finished),
                "has_published": comparison.has_published,
                "undrawn": comparison.variants[MAX_METHODS_DRAWN:],
                "missing": [entry.caption for entry, found in fetched if not found],
                "overview": overview,
                "tables": tables,
                "images": {name: base64.b64encode(png(figure)).decode() for name, figure in charts},
            }
        )
    template = Path(__file__).with_suffix(".html").read_text(encoding="utf-8")
    page = jinja2.Template(template, autoescape=True, trim_blocks=True).render(sections=sections)
    return {
        PAGE: page.encode(),
        "tables.md": "\n".join(map(to_markdown, titled_tables)).encode(),
        "tables.tex": "\n".join(map(to_latex, titled_tables)).encode(),
        "tables.csv": to_csv(summary_rows(comparisons)),
        "runs.csv": to_csv(run_rows(comparisons)),
    }
