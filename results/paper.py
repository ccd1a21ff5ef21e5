"""The tables in which each window is scored alone, as in the paper."""

from collections.abc import Sequence

from results.pages import Rows, named, over_seeds, scores
from results.sweeps import LABEL_SWEEP, Sweeps
from vaessl.io.public_data import data_folder
from vaessl.reports.comparison import TABLE_NUMBERS, Comparison, Entry, on_shared_seeds, published
from vaessl.simulation.scenarios.schema import FOLDS_CASE
from vaessl.tracking.records import ERROR

_BOTH = {"mae_deg": ".2f", "accuracy_pct": ".1f"}
_MAE = {"mae_deg": ".1f"}
_NETWORKS = ("vae-ssl", "cnn")
_CIRCULAR, _MANIFOLD = "vae-ssl-circular", "manifold.py:Manifold"
_OTHERS = ("srp-phat", "music", "srp-onset", "pretrained", _MANIFOLD, "fingerprint", _CIRCULAR)
_WITH_LABELS = {
    "speech, J = 37": ("speech", "37", "design_fresh"),
    "speech, J = 148": ("speech", "148", "design_fresh"),
    "roaming, J = 148": ("roaming", "148", "test"),
    "Surrey, J = 37": ("surrey", "37", "room_a"),
}


def _published(case: str, method: str, labels: str, count: int = 2) -> str:
    figures = (published(case, method, labels) or ())[:count]
    return " / ".join(f"{figure:#.3g}" for figure in figures) or "–"


def papers_task(sweeps: Sweeps) -> Rows:
    runs, counts = sweeps(LABEL_SWEEP), ("37", "148", "999")
    yield "method", *(f"{labels} labels" for labels in counts)
    yield "VAE-SSL, as published", *(_published("test2", "vae-ssl", j, 1) for j in counts)
    yield "CNN, as published", *(_published("test2", "cnn", j, 1) for j in counts)
    for method in (*_NETWORKS, "fingerprint", _CIRCULAR):
        yield named(method), *(scores(runs.entry(method, j), "test2", _MAE, False) for j in counts)


def papers_tables(sweeps: Sweeps) -> Rows:
    runs = sweeps(LABEL_SWEEP)
    yield "room", "J", "`vae-ssl`", "published", "`cnn`", "published"
    for case, number in TABLE_NUMBERS.items():
        for labels in runs.label_counts:
            title = f"**{case}** (Table {number})" if labels == runs.label_counts[0] else ""
            cells = (
                cell
                for method in _NETWORKS
                for cell in (
                    scores(runs.entry(method, labels), case, _BOTH),
                    _published(case, method, labels),
                )
            )
            yield title, labels, *cells


def papers_baselines(sweeps: Sweeps) -> Rows:
    runs = sweeps(LABEL_SWEEP, "paper_baselines")
    yield "method", *TABLE_NUMBERS
    yield "SRP-PHAT, as published", *(_published(case, "srp-phat", "") for case in TABLE_NUMBERS)
    for method in _OTHERS:
        entry = runs.entry(method, "148")
        yield named(method), *(scores(entry, case, _BOTH, False) for case in TABLE_NUMBERS)


def _by_setting(title: str, entries: dict[str, Entry]) -> Rows:
    yield title, *(cases := ("design_fresh", "test2"))
    for name, entry in entries.items():
        yield name, *(scores(entry, case, _BOTH) for case in cases)


def cnn_steps(sweeps: Sweeps) -> Rows:
    entries = {
        f"`{entry.first.params['recipe']}`, {entry.first.params['steps']} steps": entry
        for entry in sweeps("cnn_steps").candidates
    }
    return _by_setting("recipe of `cnn`", entries)


def vae_minus_cnn(sweeps: Sweeps) -> Rows:
    runs, cases = sweeps(LABEL_SWEEP), ("design_fresh", "validation", "test2")
    yield "J", *cases
    for labels in runs.label_counts:
        vae, cnn = (runs.chosen[method, labels] for method in _NETWORKS)
        yield labels, *(_less(vae, cnn, case) for case in cases)


def _less(first: Entry, second: Entry, case: str) -> str:
    """Seed by seed, and so on the same labels."""
    pairs = [(run.metrics, second.runs[seed].metrics) for seed, run in first.runs.items()]
    return " / ".join(
        over_seeds(
            [one[f"{case}/{name}"] - other[f"{case}/{name}"] for one, other in pairs], f"+{spec}"
        )
        for name, spec in _BOTH.items()
    )


def alpha(sweeps: Sweeps) -> Rows:
    runs, shown = sweeps(LABEL_SWEEP, "low_alpha"), (0.3, 1, 3, 10, 50, 100)
    yield "J", *(f"alpha = {value:g}" for value in shown)
    for labels in ("37", "148", "999"):
        rivals = on_shared_seeds(runs.rivals(runs.chosen["vae-ssl", labels], "alpha"))
        rivals = [entry for entry in rivals if entry.tuned["alpha"] in shown]
        marks = ("**" * (entry is min(rivals, key=Entry.rank)) for entry in rivals)
        cells = (scores(entry, "test2", _BOTH) for entry in rivals)
        yield labels, *(mark + cell + mark for mark, cell in zip(marks, cells, strict=True))


def ladder(sweeps: Sweeps) -> Rows:
    changes = (
        "600 steps, each with 48 unlabelled and 12 labelled windows; alpha = 10",
        "a learning rate of 2e-3, with a warm-up and a cosine decay",
        "3 candidates in place of 37",
        "the informed start",
        "time sharing, which makes it `fast`",
    )
    entries = dict(zip(changes, sweeps("ladder").candidates, strict=True))
    return _by_setting("change from the recipe `paper`", entries)


def paper_recipe(sweeps: Sweeps) -> Rows:
    (entry,) = sweeps("paper_recipe").candidates
    yield "VAE-SSL", *TABLE_NUMBERS
    yield "the recipe `paper`", *(scores(entry, case, _BOTH) for case in TABLE_NUMBERS)
    yield "as published", *(_published(case, "vae-ssl", "148") for case in TABLE_NUMBERS)


def _with_labels(sweeps: Sweeps, title: str, variants: dict[str, str]) -> Rows:
    yield title, *_WITH_LABELS
    for name, variant in variants.items():
        cells = (
            scores(sweeps(sweep).entry(variant, labels), case, _MAE)
            for sweep, labels, case in _WITH_LABELS.values()
        )
        yield name, *cells


def fixed_places(sweeps: Sweeps) -> Rows:
    methods = (*_OTHERS[:4], *_NETWORKS, *_OTHERS[4:])
    return _with_labels(sweeps, "method", {named(method): method for method in methods})


def parts(sweeps: Sweeps) -> Rows:
    changes = {
        "none": "",
        "no unlabelled audio": " unlabelled=False",
        "no neighbouring windows": " stay_probability=0",
        "no pretrained part": " pretrained=False",
        "a learned z of size 2": " latent_size=2",
    }
    return _with_labels(sweeps, "change", {k: _CIRCULAR + v for k, v in changes.items()})


def _by_choice(runs: Comparison, case: str, counts: Sequence[str], title: str = "") -> Rows:
    for variant in runs.variants:
        cells = (scores(runs.entry(variant, j), case, {ERROR: ".1f"}, False) for j in counts)
        yield title + named(variant.replace(" label_choice=", "`, `")), *cells


def label_choice(sweeps: Sweeps) -> Rows:
    counts = "19", "37", "74", "148"
    yield "error in test II", *(f"J = {labels}" for labels in counts)
    for name, title in (("paper", "noise: "), ("speech", "speech: ")):
        yield from _by_choice(sweeps("label_choice", on=name), "test2", counts, title)


def wildlife(sweeps: Sweeps) -> Rows:
    if (data_folder() / "wildlife").is_dir():
        yield "error by file", *(f"{labels} files" for labels in sweeps("wildlife").label_counts)
        yield from _by_choice(runs := sweeps("wildlife"), FOLDS_CASE, runs.label_counts)
