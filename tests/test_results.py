"""`make results`, and the pages that it writes into."""

import re
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, tracked

from results.__main__ import PAGES, TABLES
from results.figures import FIGURES
from results.pages import scores, table_names, with_table
from results.population import shares_of
from results.sweeps import Sweeps
from vaessl import load_scenario
from vaessl.search import load_sweep

MANUAL = [ROOT / "README.md", *ROOT.glob("docs/*.md")]


@pytest.mark.usefixtures("ready_store")
def test_a_table_is_written_from_tracked_runs_which_are_not_run_twice(small):
    Path("tiny.toml").write_text(f"scenario = '{small}'\nmethods = 'srp-phat'")
    page = "a\n<!-- make results: x -->\nold\n<!-- end -->\n<!-- make results: y -->\n<!-- end -->"
    for _ in range(2):
        entry = Sweeps(1, Path())("tiny").entry("srp-phat", "")
        cell = scores(entry, "livelier", {"mae_deg": ".2f", "miss_pct": ".0f"})
        page = with_table(page, "x", [["error"], [cell]])
    (run,) = tracked(kind="cell")
    table = f"\n| error |\n| --- |\n| {run.data.metrics['livelier/mae_deg']:.2f} / – |\n\n"
    assert page.split("-->\n")[1:] == [f"{table}<!-- end ", "<!-- make results: y ", "<!-- end -->"]


def test_every_mark_has_a_table_and_every_shipped_sweep_is_used():
    marks = [name for page in PAGES for name in table_names(page.read_text())]
    assert len(set(marks)) == len(marks) > 10
    assert set(marks) <= TABLES.keys()
    assert all(f"]({name})" in PAGES[0].read_text() for name in FIGURES)
    code = "".join(file.read_text() for file in ROOT.glob("results/*.py"))
    assert [file for file in ROOT.glob("sweeps/*.toml") if f'"{file.stem}"' not in code] == []


@pytest.mark.parametrize("file", sorted(ROOT.glob("sweeps/*.toml")), ids=lambda file: file.stem)
def test_a_shipped_sweep_names_a_sound_scenario(file, public_data):
    if file.stem == "wildlife" and not (public_data / "wildlife").is_dir():
        pytest.skip("`vaessl data` cannot fetch these recordings")
    sweep = load_sweep(file)
    assert all(load_scenario(each, array=sweep.array).cases for each in sweep.scenarios)


@pytest.mark.parametrize("page", MANUAL, ids=lambda page: page.name)
def test_every_link_of_the_manual_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_a_device_is_helped_or_harmed_only_beyond_a_tenth_and_half_a_degree():
    stated_deg, learned_deg = np.array([[10, 10, 10, 1, 1], [2, 11.4, 11.6, 1.5, 0.5]])
    assert shares_of(stated_deg, learned_deg) == (0.2, 0.6, 0.2)
