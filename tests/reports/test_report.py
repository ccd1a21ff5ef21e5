import csv
import io
import json
import shutil
from dataclasses import replace
from pathlib import Path

import matplotlib
import pytest
from support import run

from vaessl.core.drawing import png
from vaessl.reports import charts
from vaessl.reports.charts import all_charts
from vaessl.reports.comparison import Comparison, on_shared_seeds
from vaessl.reports.page import report_files
from vaessl.reports.scores import Scores
from vaessl.reports.searches import searches
from vaessl.reports.tables import all_tables
from vaessl.reports.worst import worst_figure
from vaessl.tracking.records import RunRecord
from vaessl.tracking.upgrade import filled_in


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
    return RunRecord(f"{mae}", f"{method} alpha={alpha}", state, params, filled_in(tags), metrics)


def scores_of(runs):
    return Scores(Comparison(runs), artifact_of)


def rows(runs, title):
    return next(table.texts() for table in all_tables(scores_of(runs)) if table.title == title)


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
    assert rows(RUNS[:6], "Differences in test2") == [["cnn", "148", "+6.00 ± 0.00"]]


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
    (search,) = searches(Comparison(runs))
    assert [said in edge for edge in search.doubts()] == [True] * bool(said)
    assert search.winner() == [f"vae-ssl J=148: alpha={winner} is best on the validation labels."]
    assert not searches(Comparison(runs[:1]))


def test_a_tie_has_no_winner_and_no_edge():
    runs = [record("vae-ssl", 0, 1, a, (100 - (a == 30), 0)) for a in (10, 20, 30, 40)]
    (search,) = searches(Comparison(runs))
    (said,) = search.winner() + search.doubts()
    assert "a tie. alpha = 10, 20 and 40 each score 100.0 %" in said
    page = report_files([Comparison(runs)], artifact_of)["report.html"].decode()
    assert (said in page, "wins" in page) == (True, False)


def test_the_figure_of_alpha_shows_every_case_and_no_accuracy_above_100():
    runs = [record("vae-ssl", 0, alpha / 10, alpha, (100, 0)) for alpha in (10, 20)]
    panels = dict(all_charts(scores_of(runs), lambda _: None))["Alpha curves"].axes
    assert ["no say" in axes.get_title() for axes in panels[:3]] == [False, True, True]
    drawn = [list(axes.lines[0].get_ydata()) for axes in panels]
    assert drawn == [[100, 100], [99, 98], [98, 96], [0, 0], [1, 2], [2, 4]]
    assert {axes.get_ylim()[1] for axes in panels[:3]} == {100}


def at(labels, run):
    params = run.params | {"labels": labels} if labels else {}
    return replace(run, run_id=run.tags["method"] + labels, params=params)


PAPERS = [at(j, record("vae-ssl", 0, 1)) for j in ("148", "481")] + [
    at("", record("srp-phat", 0, 9))
]


def test_the_papers_figure_2_and_the_histograms_at_every_j_are_drawn_from_their_runs():
    def stored(entry):
        share = {"vae-ssl481": 0.9, "vae-ssl148": 0.8, "srp-phat": 0.1}[entry.first.run_id]
        found = histograms_of(None)
        found["cases"]["test2"] = found["cases"]["test2"] | {"confusion": [[share, 0], [0, 1]]}
        return found

    def corners(figure):
        return [image.get_array()[0, 0] for axes in figure.axes for image in axes.images]

    figures = dict(all_charts(scores_of(PAPERS), stored))
    assert corners(figures["Figure 2: test II"]) == [0.9, 0.8, 0.1]
    assert corners(figures["Confusion histograms, J = 148"]) == [1, 0.8]
    assert corners(figures["Confusion histograms, J = 481"]) == [1, 0.9, 1, 0.1]
    assert "Figure 2: test II" not in dict(all_charts(scores_of(PAPERS[1:]), stored))


def test_each_figure_is_also_a_pdf():
    files = report_files([Comparison(PAPERS)], artifact_of)
    pdfs = [name for name, content in files.items() if content.startswith(b"%PDF")]
    assert len(pdfs) == files["report.html"].count(b"<img") == 5
    assert "paper-figure-2-test-ii.pdf" in pdfs


def test_latex_has_one_quantity_a_column_with_the_best_in_bold():
    tex = report_files([Comparison(RUNS)], artifact_of)["tables.tex"].decode()
    lines = tex.split(r"\label{tab:paper-table-1-design}")[1].splitlines()
    assert lines[3:10] == [
        r"\toprule",
        r" & \multicolumn{2}{c}{J = 148} \\",
        r"method & MAE ($^\circ$) & accuracy (\%) \\",
        r"\midrule",
        r"vae-ssl & \textbf{2.00} $\pm$ 2.48 & \textbf{98.0} $\pm$ 2.5 \\",
        r"vae-ssl, published & 13.7 & 39.5 \\",
        r"cnn & 5.50 $\pm$ 2.05 & 94.5 $\pm$ 2.1 \\",
    ]


def test_latex_compiles_whatever_the_names():
    if not shutil.which("pdflatex") or not run("kpsewhich", "booktabs.sty").stdout:
        pytest.skip("pdflatex or booktabs is not installed")
    runs = [*RUNS, record("cnn", 0, 1, variant=r"[*] <b>50%|$\x_$ #~^{", scenario="ü & _")]
    Path("t.tex").write_bytes(report_files([Comparison(runs)], artifact_of)["tables.tex"])
    for packages in ("booktabs", "booktabs,graphicx"):
        body = r"\begin{document}\input{t}\end{document}"
        Path("p.tex").write_text(rf"\documentclass{{article}}\usepackage{{{packages}}}{body}")
        done = run("pdflatex", "-interaction=nonstopmode", "p.tex")
        assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout


def test_no_curve_is_drawn_through_one_label_count():
    other = record("cnn", 0, 1)
    other.params["labels"] = "37"
    for runs, titles in ((RUNS, []), ([*RUNS, other], ["Error against J"])):
        assert [title for title, _ in all_charts(scores_of(runs), lambda _: None)] == titles


def test_alphas_are_drawn_on_the_seeds_that_they_share():
    runs = [record("vae-ssl", 0, 1, 10), record("vae-ssl", 1, 9, 10), record("vae-ssl", 0, 2, 20)]
    entries = on_shared_seeds(Comparison(runs).candidates)
    assert [entry.mean("design/mae_deg") for entry in entries] == [1, 2]


def test_repeats_and_older_revisions_are_not_averaged_in():
    newer = {"vaessl.revision": "2"}
    runs = [record("cnn", 1, 50), record("cnn", 0, 40, **newer), record("cnn", 0, 3, **newer)]
    assert rows(runs, "Table 1: design")[0] == ["cnn", "3.00 ± 0.00 / 97.0 ± 0.0"]


def test_a_pruned_cell_is_shown_as_pruned():
    runs = [*RUNS, record("vae-ssl", 0, 0, 99, (100, 0), "pruned")]
    assert rows(runs, "Cells without a result") == [["vae-ssl alpha=99", "pruned"]]
    assert Comparison(runs).entry("vae-ssl", "148").tuned == {"alpha": 10}


def histograms_of(_):
    case = {"confusion": [[1, 0], [0, 1]], "mae_by_coverage_deg": [0, 1]}
    return {"grid_deg": [0, 5], "coverage": [0.5, 1], "cases": {"design": case, "test2": case}}


def artifact_of(run_id, name):
    """A run is named after its error, which each of its five files has."""
    if name == "evaluation.json":
        return json.dumps(histograms_of(run_id)).encode()
    lines = ["case,file,key,mae_deg,accuracy_pct,mae_deg_count,accuracy_pct_count"]
    for case, times in (("design", 1), ("test2", 2)) if run_id.isdigit() else ():
        error = times * int(run_id)
        lines += [f"{case},{n},{case}{n},{error},{100 - error},1,1" for n in range(5)]
    return "\n".join(lines).encode() if lines[1:] else None


def test_the_reliability_diagram_adds_up_the_cases_and_leaves_out_runs_without_one():
    runs, histograms = Comparison([record("cnn", 0, 1)]), histograms_of(None)
    shown = [(runs.showcase()[0], histograms)]
    assert charts.reliability_diagram(runs, shown) is None
    histograms["cases"]["design"]["reliability"] = [[0, 10, 150], [0, 5, 135], [0, 2, 120]]
    right, spread = charts.reliability_diagram(runs, shown).axes
    _, every, full, _ = (line.get_xydata().tolist() for line in right.lines)
    assert (every, full) == ([[0.5, 20], [0.9, 80]], [[0.9, 80]])
    assert spread.lines[0].get_ydata().tolist() == [6.25, 93.75]


def test_runs_from_before_the_error_get_it_from_their_scores():
    def error_of(**scores):
        run = replace(record("cnn", 0, 1), run_id="lost")
        run.metrics.update({f"test2/{name}": value for name, value in scores.items()})
        found = scores_of([run])
        return found.of(found.comparison.entries()[0], "test2")

    assert error_of().mean == 2
    assert error_of(file_mae_deg=10, file_miss_pct=25).mean == (3 * 10 + 90) / 4
    assert error_of(miss_pct=0) is None


def worst_file(true_deg, found_deg):
    file = {"file": "a/" + "long name " * 9, "scores": {"error_deg": 6}, "true": []}
    return file | {"still": [[1, 2, true_deg]], "found": [[1, deg] for deg in found_deg]}


def test_the_worst_files_are_drawn_within_half_a_turn_of_the_truth():
    (axes,) = worst_figure({"cnn": [worst_file(178, [-176, 170])]}).axes
    truth, _, found = (line.get_ydata() for line in axes.lines)
    assert [*truth, *found] == pytest.approx([178, 178, 184, 170])
    assert axes.yaxis.get_major_formatter()(184) == "−176"


def test_no_legend_covers_a_title_and_axes_fit_their_data():
    runs = [at(j, record(m, 0, 2, variant=m * 9)) for j in ("5", "10") for m in ("cnn", "music")]
    with matplotlib.rc_context({"axes.titley": 1}):
        figures = dict(all_charts(scores_of(runs), histograms_of))
        figures["worst"] = worst_figure({"cnn": [worst_file(0, [5])] * 3})
    assert [axes.get_ylim()[1] < 6 for axes in figures["Error against J"].axes] == [True] * 2
    for name in ("Error against J", "Error against coverage", "worst"):
        png(figures[name])
        (legend,) = (each.get_window_extent() for each in figures[name].legends)
        assert not any(legend.overlaps(a.title.get_window_extent()) for a in figures[name].axes)


def test_the_page_names_the_methods_that_its_figures_leave_out():
    runs = [record("cnn", 0, 1, variant=f"cnn steps={steps}") for steps in range(1, 13)]
    page = report_files([Comparison(runs)], artifact_of)["report.html"]
    assert b"leave out cnn steps=11; cnn steps=12." in page


def test_a_users_name_stays_text_in_every_format():
    name = r"=A1 <b>50%|$\x_$"
    files = report_files([Comparison([record("cnn", 0, 1, scenario=name)])], artifact_of)
    assert b"&lt;b&gt;" in files["report.html"]
    assert b"<b>50" not in files["report.html"]
    assert rb"\<b\>50%\|\$\\x" in files["tables.md"]
    assert rb"50\%\textbar{}\$\textbackslash{}x\_\$" in files["tables.tex"]
    first = next(csv.DictReader(io.StringIO(files["tables.csv"].decode("utf-8-sig"))))
    assert (first["scenario"], first["mean"], first["published"]) == (f"'{name}", "99.0", "24.7")
