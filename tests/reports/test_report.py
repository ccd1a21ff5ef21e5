import csv
import io
import json

import pytest

from vaessl.reports.charts import all_charts
from vaessl.reports.comparison import Comparison, on_shared_seeds
from vaessl.reports.page import report_files
from vaessl.reports.tables import all_tables
from vaessl.scoring.records import RunRecord


def record(method, seed, mae, alpha=None, validation=(90, 1), state="finished", **tags):
    params = {"labels": "148", "seed": str(seed)} | ({"alpha": str(alpha)} if alpha else {})
    metrics = {
        "selection_accuracy_pct": validation[0],
        "selection_mae_deg": validation[1],
        "fit_seconds": 1,
    }
    for case, error in (("design", mae), ("test2", 2 * mae)):
        metrics |= {f"{case}/mae_deg": error, f"{case}/accuracy_pct": 100 - error}
    tags = {
        "scenario": "paper",
        "method": method,
        "variant": method,
        "vaessl.data_key": "abc",
        "vaessl.cell_key": f"{method}{params}",
        "vaessl.published": "True",
        "vaessl.revision": "1",
        "vaessl.roles": json.dumps({"design": "train", "test2": "test"}),
    } | tags
    return RunRecord("id", f"{method} alpha={alpha}", state, params, tags, metrics)


def rows(runs, title):
    return next(table.rows for table in all_tables(Comparison(runs)) if table.title == title)


RUNS = [record("vae-ssl", s, 1 + s, 10) for s in range(3)] + [
    record("cnn", s, 4 + s) for s in range(4)
]


def test_ours_stand_beside_the_published_with_intervals():
    assert rows(RUNS, "Table 1: design")[:2] == [
        ["vae-ssl", "2.00 ± 2.48 / 98.0 ± 2.5"],
        ["vae-ssl, published", "13.7 / 39.5"],
    ]
    assert rows(RUNS, "From design to off-design")[0] == [
        "vae-ssl",
        "148",
        "+2.00 ± 2.48 / -2.0 ± 2.5",
    ]


def test_the_difference_is_paired_by_seed():
    assert rows(RUNS, "VAE-SSL minus CNN")[0][2] == "-3.00 ± 0.00 / +3.0 ± 0.0"


@pytest.mark.parametrize(
    ("validation", "winner"), [((91, 5), 20), ((90, 0.5), 20), ((90, 1), 10), ((89, 0), 10)]
)
def test_alpha_is_chosen_on_validation_alone(validation, winner):
    runs = [record("vae-ssl", 0, 1, 20, validation), record("vae-ssl", 0, 30, 10)]
    assert Comparison(runs).entry("vae-ssl", "148").tuned == {"alpha": winner}


@pytest.mark.parametrize(
    ("winner", "said"), [(10, "A lower one"), (20, None), (30, "A higher one")]
)
def test_a_winner_on_the_edge_of_its_grid_is_named(winner, said):
    runs = [record("vae-ssl", 0, 1, alpha, (90 + (alpha == winner), 1)) for alpha in (10, 20, 30)]
    assert [said in edge for edge in Comparison(runs).winners_on_an_edge()] == [True] * bool(said)
    assert not Comparison(runs[:1]).winners_on_an_edge()


def test_no_curve_is_drawn_through_one_label_count():
    other = record("cnn", 0, 1)
    other.params["labels"] = "37"
    for runs, titles in ((RUNS, []), ([*RUNS, other], ["Error against J"])):
        assert [title for title, _ in all_charts(Comparison(runs), [])] == titles


def test_alphas_are_drawn_on_the_seeds_that_they_share():
    runs = [record("vae-ssl", 0, 1, 10), record("vae-ssl", 1, 9, 10), record("vae-ssl", 0, 2, 20)]
    entries = on_shared_seeds(Comparison(runs).candidates)
    assert [entry.interval("design/mae_deg").mean for entry in entries] == [1, 2]


def test_repeats_and_older_revisions_are_not_averaged_in():
    newer = {"vaessl.revision": "2"}
    runs = [record("cnn", 1, 50), record("cnn", 0, 40, **newer), record("cnn", 0, 3, **newer)]
    assert rows(runs, "Table 1: design")[0] == ["cnn", "3.00 / 97.0"]


def test_a_pruned_cell_is_shown_as_pruned():
    runs = [*RUNS, record("vae-ssl", 0, 0, 99, (100, 0), "pruned")]
    assert rows(runs, "Cells without a result") == [["vae-ssl alpha=99", "pruned"]]
    assert Comparison(runs).entry("vae-ssl", "148").tuned == {"alpha": 10}


def histograms_of(_):
    case = {"confusion": [[1, 0], [0, 1]], "mae_by_coverage_deg": [0, 1]}
    return {"grid_deg": [0, 5], "coverage": [0.5, 1], "cases": {"design": case, "test2": case}}


def test_the_page_names_the_methods_that_its_figures_leave_out():
    runs = [record("cnn", 0, 1, variant=f"cnn steps={steps}") for steps in range(1, 13)]
    page = report_files([Comparison(runs)], histograms_of)["report.html"]
    assert b"leave out cnn steps=11; cnn steps=12." in page


def test_a_users_name_stays_text_in_every_format():
    name = r"=A1 <b>50%|$\x_$"
    files = report_files([Comparison([record("cnn", 0, 1, scenario=name)])], histograms_of)
    assert b"&lt;b&gt;" in files["report.html"]
    assert b"<b>" not in files["report.html"]
    assert rb"\<b\>50%\|\$\\x" in files["tables.md"]
    assert rb"50\%\textbar{}\$\textbackslash{}x\_\$" in files["tables.tex"]
    first = next(csv.DictReader(io.StringIO(files["tables.csv"].decode("utf-8-sig"))))
    assert (first["scenario"], first["mean"], first["published"]) == (f"'{name}", "99.0", "24.7")
