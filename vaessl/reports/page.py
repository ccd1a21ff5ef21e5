"""The report's files: one self-contained page, its tables in three formats, and its figures."""

import base64
import gc
import html
import json
import re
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
from vaessl.reports.grouping import titled
from vaessl.reports.histograms import MAX_METHODS_DRAWN, with_histograms
from vaessl.reports.leaderboard import Leaderboard
from vaessl.reports.scores import ArtifactOf, Scores
from vaessl.reports.tables import INTERVALS, all_tables, overview_table, run_rows, summary_rows
from vaessl.reports.worst import described, played, worst_figure, worst_files
from vaessl.tracking.records import GENERATED_FIGURE, HISTOGRAMS_FILE

PAGE, _LEADERBOARD = "report.html", "leaderboard.csv"
_TABLE_FILES = "tables.md", "tables.tex", "tables.csv", "runs.csv"


def scores_of(
    comparisons: Sequence[Comparison], artifact_of: ArtifactOf
) -> tuple[dict[str, Scores], Leaderboard]:
    """By their titles. The leaderboard leaves out data that has since been replaced."""
    named, replaced = titled(comparisons)
    every = {title: Scores(own, artifact_of) for title, own in named.items()}
    return every, Leaderboard({title: own for title, own in every.items() if title not in replaced})


def report_files(
    comparisons: Sequence[Comparison], artifact_of: ArtifactOf, with_audio: bool = False
) -> dict[str, bytes]:
    every, board = scores_of(comparisons, artifact_of)
    sections, titled_tables, pdfs, opening = [], [], [], None
    if len(board.sets) > 1 and board.rows:
        table, (image, pdf) = board.table(), png_and_pdf(board.figure())
        opening = {"answer": board.answer(), "table": table, "image": image}
        titled_tables.append(_standing_alone(table, table.title))
        pdfs.append((f" {table.title}", pdf))
    for title, scores in every.items():
        section = _section(scores, artifact_of, with_audio)
        gc.collect()  # Figures hold cycles, and those of many data sets would pile up.
        sections.append(section | {"title": title, "is_ranked": title in board.sets})
        tables = [*section["tables"], section["overview"]]
        titled_tables += [
            _standing_alone(own, f"{title}, {own.title}") for own in tables if own.rows
        ]
        pdfs += [(f"{title} {name}", pdf) for name, (_, pdf) in section["figures"].items()]
    environment = jinja2.Environment(autoescape=True, trim_blocks=True)
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    template = environment.from_string(Path(__file__).with_suffix(".html").read_text("utf-8"))
    page = template.render(
        sections=sections, board=opening, intervals=INTERVALS, with_audio=with_audio
    )
    files = slugs(title for title, _ in pdfs)
    return {
        PAGE: page.encode(),
        "tables.md": "\n".join(map(to_markdown, titled_tables)).encode(),
        "tables.tex": to_latex(titled_tables).encode(),
        "tables.csv": to_csv(summary_rows(list(every.values()))),
        "runs.csv": to_csv(run_rows(comparisons)),
        _LEADERBOARD: to_csv(board.csv_rows()),
    } | {f"{file}.pdf": pdf for file, (_, pdf) in zip(files, pdfs, strict=True)}


def _standing_alone(table: Table, title: str) -> Table:
    has_intervals = any(own.interval for row in table.written() for cell in row for own in cell)
    note = f"{table.note} {INTERVALS}" if has_intervals else table.note
    return replace(table, title=title, note=note)


def files_of_page(page: bytes) -> set[str]:
    """The names of the files that were written with it, or none if it is no report."""
    if b"<title>vaessl report</title>" not in page:
        return set()
    titles, section = [], ""
    text = page.decode(errors="replace")
    for heading, figure in re.findall(r'<h2 [^>]*>(.*?)</h2>|<img alt="(.*?)"', text, re.DOTALL):
        section = heading or section
        titles += [html.unescape(f"{section} {figure}")] * bool(figure)
    tables = [*_TABLE_FILES, *[_LEADERBOARD] * (_LEADERBOARD in text)]
    return {PAGE, *tables, *(f"{name}.pdf" for name in slugs(titles))}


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
        "insides": {
            entry.caption: image
            for entry in comparison.showcase()
            if "inference" in entry.first.params
            and (image := artifact_of(entry.first.run_id, GENERATED_FIGURE))
        },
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
