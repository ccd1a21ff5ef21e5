"""The report's files: one self-contained page, its tables in three formats, and its figures."""

import base64
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import jinja2

from vaessl.drawing import png_and_pdf
from vaessl.reports.charts import all_charts
from vaessl.reports.comparison import Comparison, Entry
from vaessl.reports.formats import slugs, to_csv, to_markdown
from vaessl.reports.histograms import MAX_METHODS_DRAWN
from vaessl.reports.latex import to_latex
from vaessl.reports.tables import all_tables, overview_table, run_rows, summary_rows

PAGE = "report.html"
_HistogramsOfRun = Callable[[str], dict[str, Any] | None]


def report_files(
    comparisons: Sequence[Comparison], histograms_of: _HistogramsOfRun
) -> dict[str, bytes]:
    names = Counter(comparison.scenario for comparison in comparisons)
    sections, titled_tables, pdfs = [], [], []
    for comparison in comparisons:
        title = comparison.scenario
        if names[title] > 1:  # One name has stood for different data.
            title += f" (data {comparison.data_key[:6]})"
        overview, tables = overview_table(comparison), all_tables(comparison)
        titled_tables += [
            replace(t, title=f"{title}, {t.title}") for t in [*tables, overview] if t.rows
        ]
        figures, missing = _figures(comparison, histograms_of)
        pdfs += [(f"{title} {name}", pdf) for name, (_, pdf) in figures.items()]
        sections.append(
            {
                "title": title,
                "runs": len(comparison.finished),
                "has_published": comparison.has_published,
                "undrawn": comparison.variants[MAX_METHODS_DRAWN:],
                "missing": missing,
                "overview": overview,
                "tables": tables,
                "images": {k: base64.b64encode(png).decode() for k, (png, _) in figures.items()},
            }
        )
    template = Path(__file__).with_suffix(".html").read_text(encoding="utf-8")
    page = jinja2.Template(template, autoescape=True, trim_blocks=True).render(sections=sections)
    files = slugs(title for title, _ in pdfs)
    return {
        PAGE: page.encode(),
        "tables.md": "\n".join(map(to_markdown, titled_tables)).encode(),
        "tables.tex": to_latex(titled_tables).encode(),
        "tables.csv": to_csv(summary_rows(comparisons)),
        "runs.csv": to_csv(run_rows(comparisons)),
    } | {f"{file}.pdf": pdf for file, (_, pdf) in zip(files, pdfs, strict=True)}


def _figures(
    comparison: Comparison, histograms_of: _HistogramsOfRun
) -> tuple[dict[str, tuple[bytes, bytes]], list[str]]:
    """Each as PNG and PDF, by its title; and the entries whose histograms are missing."""
    fetched: dict[str, Any] = {}

    def of_entry(entry: Entry) -> Any:
        if entry.caption not in fetched:
            fetched[entry.caption] = histograms_of(entry.first.run_id)
        return fetched[entry.caption]

    figures = {title: png_and_pdf(figure) for title, figure in all_charts(comparison, of_entry)}
    return figures, [caption for caption, found in fetched.items() if not found]
