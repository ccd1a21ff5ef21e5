"""The figures. All but the learning curve are the report's own."""

from typing import Any

from matplotlib.figure import Figure

from results.sweeps import Sweeps
from vaessl.methods.base import CURVE_ACCURACY
from vaessl.reports import charts
from vaessl.reports.comparison import Comparison, Entry
from vaessl.reports.scores import Scores
from vaessl.tracking.records import HISTOGRAMS_FILE
from vaessl.tracking.runs import RunStore


def _shown(runs: Comparison) -> list[tuple[Entry, Any]]:
    return [(e, RunStore().read_json(e.first.run_id, HISTOGRAMS_FILE)) for e in runs.showcase()]


def coverage(sweeps: Sweeps) -> Figure:
    (runs := sweeps("talkers")).cases.remove("validation")
    return charts.error_against_coverage(runs, _shown(runs))


def reliability(sweeps: Sweeps) -> Figure:
    figure = charts.reliability_diagram(runs := sweeps("untrained", on="everyday"), _shown(runs))
    assert figure
    return figure


def labelled_directions(sweeps: Sweeps) -> Figure:
    scores, cases = Scores(sweeps("head"), RunStore().read), ["talkers", "other_room"]
    return charts.error_against_labels(scores, cases, "labelled directions", "mae_deg")


def off_design(sweeps: Sweeps) -> Figure:
    return charts.off_design(Scores(sweeps("off_design"), RunStore().read), "mae_deg")


def paper_recipe(sweeps: Sweeps) -> Figure:
    (run,) = sweeps("paper_recipe").finished
    history = RunStore().history(run.run_id, CURVE_ACCURACY)
    axes = (figure := Figure((7, 3), layout="constrained")).subplots()
    axes.plot(*zip(*sorted(history.items()), strict=True))
    axes.set(xlabel="step", ylabel="validation accuracy (%)", ylim=(0, 100))
    axes.grid(alpha=0.25)
    return figure


FIGURES = {
    "coverage.png": coverage,
    "labelled-directions.png": labelled_directions,
    "reliability.png": reliability,
    "off-design.png": off_design,
    "paper-recipe.png": paper_recipe,
}
