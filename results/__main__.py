"""Run the shipped sweeps, and write their tables and figures into the README and docs/results.md.

Stop it at any time; the same command finishes what is missing.
"""

import time
from typing import Annotated

from typer import Argument

import vaessl
from results import paper, population, talkers
from results.figures import FIGURES
from results.pages import table_names, with_table
from results.sweeps import ROOT, Sweeps
from vaessl.cli.app import data
from vaessl.core.drawing import png
from vaessl.core.errors import raise_faults, unknown
from vaessl.io.public_data import data_sets
from vaessl.search import SweepResult

PAGES = ROOT / "docs/results.md", ROOT / "README.md"
TABLES = vars(talkers) | vars(paper) | vars(population)
"""A page's mark names the function that makes its table."""


def main(
    only: Annotated[
        list[str] | None, Argument(help="Tables by their marks, or figures by their files.")
    ] = None,
    workers: int = 1,
) -> list[SweepResult]:
    started, sweeps = time.monotonic(), Sweeps(workers)
    pages = {name: page for page in PAGES for name in table_names(page.read_text("utf-8"))}
    known = [*pages, *FIGURES]
    raise_faults([unknown("table or figure", n, known) for n in only or () if n not in known])
    data([each.name for each in data_sets()])
    for name in only or known:
        if name in FIGURES:
            (ROOT / "docs" / name).write_bytes(png(FIGURES[name](sweeps)))
        elif rows := list(TABLES[name](sweeps)):
            pages[name].write_text(with_table(pages[name].read_text("utf-8"), name, rows), "utf-8")
    minutes = (time.monotonic() - started) / 60
    seconds = sum(run.metrics["seconds"] for runs in sweeps.finished.values() for run in runs)
    print(f"Done in {minutes:.0f} min. The cells took {seconds / 60:.0f} min in all.")
    return []


if __name__ == "__main__":
    vaessl.run_script(main)
