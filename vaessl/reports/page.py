"""The report's files: one self-contained page, its tables in three formats, and its figures."""

import base64
import html
import json
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import jinja2
import matplotlib

from vaessl.core.drawing import png_and_pdf
from vaessl.core.errors import warn
from vaessl.io.text.spreadsheets import to_csv
from vaessl.reports.answer import answers
from vaessl.reports.charts import all_charts
from vaessl.reports.comparison import Comparison, Entry
from vaessl.reports.formats import Table, slugs, to_latex, to_markdown
from vaessl.reports.histograms import MAX_METHODS_DRAWN, with_histograms
from vaessl.reports.scores import ArtifactOf, Scores
from vaessl.reports.tables import INTERVALS, all_tables, overview_table, run_rows, summary_rows
from vaessl.reports.worst import described, played, worst_figure, worst_files
from vaessl.tracking.records import HISTOGRAMS_FILE

PAGE = "report.html"
_TABLE_FILES = "tables.md", "tables.tex", "tables.csv", "runs.csv"


def report_files(
    comparisons: Sequence[Comparison], artifact_of: ArtifactOf, with_audio: bool = False
) -> dict[str, bytes]:
    sections, titled_tables, pdfs = [], [], []
    every = [Scores(comparison, artifact_of) for comparison in comparisons]
    for scores, title in zip(every, _titles(comparisons), strict=True):
        section = _section(scores, artifact_of, with_audio)
        sections.append(section | {"title": title})
        tables = [*section["tables"], section["overview"]]
        titled_tables += [_standing_alone(table, title) for table in tables if table.rows]
        pdfs += [(f"{title} {name}", pdf) for name, (_, pdf) in section["figures"].items()]
    environment = jinja2.Environment(autoescape=True, trim_blocks=True)
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    template = environment.from_string(Path(__file__).with_suffix(".html").read_text("utf-8"))
    files = slugs(title for title, _ in pdfs)
    return {
        PAGE: template.render(
            sections=sections, intervals=INTERVALS, with_audio=with_audio
        ).encode(),
        "tables.md": "\n".join(map(to_markdown, titled_tables)).encode(),
        "tables.tex": to_latex(titled_tables).encode(),
        "tables.csv": to_csv(summary_rows(every)),
        "runs.csv": to_csv(run_rows(comparisons)),
    } | {f"{file}.pdf": pdf for file, (_, pdf) in zip(files, pdfs, strict=True)}


def _standing_alone(table: Table, section: str) -> Table:
    has_intervals = any(own.interval for row in table.written() for cell in row for own in cell)
    note = f"{table.note} {INTERVALS}" if has_intervals else table.note
    return replace(table, title=f"{section}, {table.title}", note=note)


def files_of_page(page: bytes) -> set[str]:
    """The names of the files that were written with it, or none if it is no report."""
    if b"<title>vaessl report</title>" not in page:
        return set()
    titles, section = [], ""
    text = page.decode(errors="replace")
    for heading, figure in re.findall(r'<h2 [^>]*>(.*?)</h2>|<img alt="(.*?)"', text, re.DOTALL):
        section = heading or section
        titles += [html.unescape(f"{section} {figure}")] * bool(figure)
    return {PAGE, *_TABLE_FILES, *(f"{name}.pdf" for name in slugs(titles))}


def _titles(comparisons: Sequence[Comparison]) -> list[str]:
    """One name may have stood for different data. Label files tell those apart, or else keys."""
    titles = [each.scenario for each in comparisons]
    for details in (
        [c.test_labels for c in comparisons],
        [f"data {c.data_key[:6]}" for c in comparisons],
    ):
        counts = Counter(titles)
        titles = [
            f"{title} ({detail})" if detail and counts[title] > 1 else title
            for title, detail in zip(titles, details, strict=True)
        ]
    return titles


def _section(scores: Scores, artifact_of: ArtifactOf, with_audio: bool) -> dict[str, Any]:
    comparison, fetched = scores.comparison, dict[str, Any]()

    def histograms_of(entry: Entry) -> Any:
        if entry.caption not in fetched:
            fetched[entry.caption] = _histograms(entry.first.run_id, artifact_of)
        return fetched[entry.caption]

    worst = worst_files(
        with_histograms(comparison.showcase(), histograms_of), comparison.test_cases
    )
    # With a stated height, matplotlib does not search for each title's place, which is slow.
    with matplotlib.rc_context({"axes.titley": 1}):
        charts = dict(all_charts(scores, histograms_of))
        charts |= {"Worst files": worst_figure(worst)} if worst else {}
    return {
        "runs": len(comparison.finished),
        "has_published": comparison.has_published,
        "undrawn": comparison.variants[MAX_METHODS_DRAWN:],
        "missing": [caption for caption, found in fetched.items() if not found],
        "without_files": [entry.caption for entry in scores.without_files],
        "stale": [
            e.caption for e in comparison.entries() if e.first.scored_by != comparison.scored_by
        ],
        "answers": answers(scores),
        "overview": overview_table(scores),
        "tables": all_tables(scores),
        "figures": {title: png_and_pdf(figure) for title, figure in charts.items()},
        "worst": [
            (caption, file["case"], file["file"], described(file), with_audio and played(file))
            for caption, files in worst.items()
            for file in files
        ],
    }


def _histograms(run_id: str, artifact_of: ArtifactOf) -> Any:
    try:
        return json.loads(artifact_of(run_id, HISTOGRAMS_FILE) or "")
    except ValueError:
        warn(
            f"run {run_id}: its artifact {HISTOGRAMS_FILE} is missing, so the report lacks its "
            "histograms. Copy mlruns/ along with mlflow.db, or train it again."
        )
        return None
