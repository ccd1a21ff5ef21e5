import re
from pathlib import Path

import optuna
import pytest
import typer
from forking import forked
from support import NEW_TEST_CASE, ROOT, tracked
from typer.testing import CliRunner

import vaessl
from sweeps import label_sweep
from vaessl import InputError
from vaessl.cli.app import app
from vaessl.search import Sweep, load_sweep, run_sweep

pytestmark = pytest.mark.usefixtures("ready_store")


def names(status="FINISHED", **tags):
    return sorted(r.info.run_name for r in tracked(kind="cell", **tags) if r.info.status == status)


def trial_states():
    storage = f"sqlite:///{Path('optuna.db').absolute()}"
    studies = [
        optuna.load_study(study_name=n, storage=storage)
        for n in optuna.get_all_study_names(storage)
    ]
    return [trial.state.name for study in studies for trial in study.trials]


def test_only_new_or_changed_cells_are_run(small):
    def sweep(dry_run=False, **keys):
        lines = []
        definition = Sweep(
            name="it's 100%", scenario=small, methods=["fingerprint", "srp-phat"], **keys
        )
        run_sweep(definition, dry_run=dry_run, say=lines.append)
        return next(line for line in lines if " cells: " in line)

    assert sweep(dry_run=True, labels=[5, 10]) == "3 cells: 0 done, 3 to run."
    assert not tracked()
    sweep(labels=[5, 10], settings={"alpha": [1, 2]})
    assert names() == ["fingerprint J=10 seed=0", "fingerprint J=5 seed=0", "srp-phat"]
    assert sweep(labels=[5, 10]) == "3 cells: 3 done, 0 to run."
    assert sweep(labels=[5, 10, 15], settings={"high_hz": 8000}) == "4 cells: 2 done, 2 to run."
    assert len(names()) == len(set(names())) == 5
    (parent,) = tracked(kind="sweep")
    assert {cell.data.tags["mlflow.parentRunId"] for cell in tracked(kind="cell")} == {
        parent.info.run_id
    }
    assert "high_hz=8000" in Path(parent.info.artifact_uri, "report/report.html").read_text()


def test_a_bad_cell_fails_alone_shows_in_the_status_and_is_tried_again(small):
    Path("sweep.toml").write_text(
        f"scenario = '{small}'\n[settings]\nsteps = 20\n"
        "schedule = 'constant'\nlearning_rate = [1, 0.001]"
    )
    done = CliRunner().invoke(app, ["sweep", "sweep.toml"])
    assert done.exit_code == 1
    assert "lower learning_rate" in done.stdout
    assert (len(names()), len(names("FAILED"))) == (1, 1)
    assert len(run_sweep(load_sweep("sweep.toml")).failed) == 1
    assert (len(names()), len(names("FAILED"))) == (1, 2)


def test_tpe_prunes_hopeless_cells_and_can_be_extended(small):
    def sweep(trials, scenario=small):
        settings = {"steps": 40, "learning_rate": {"low": 1e-7, "high": 1e-2, "log": True}}
        keys = {"sampler": "tpe", "trials": trials, "prune": True, "settings": settings}
        return run_sweep(Sweep(name="tpe", scenario=scenario, methods="cnn", **keys))

    sweep(4)
    best = sweep(9).best("cnn", 20)
    pruned = tracked(state="pruned")
    assert len(names()) + len(pruned) == len(set(names() + names("KILLED"))) == 9
    assert len(pruned) == trial_states().count("PRUNED") > 0
    assert all("design/mae_deg" not in cell.data.metrics for cell in pruned)
    assert best["learning_rate"] > 1e-4
    Path("more.toml").write_text(small.read_text() + NEW_TEST_CASE)
    assert sweep(9, "more.toml").best("cnn", 20) == best
    assert len(tracked(state="pruned")) == 2 * len(pruned)
    assert len(
        {run.data.metrics["fit_seconds"] for run in tracked(state="finished", kind="cell")}
    ) == 9 - len(pruned)


def tables_rows():
    lines = vaessl.report().with_name("tables.md").read_text().split("###")[1].splitlines()
    return [line.split(" | ")[0].removeprefix("| ") for line in lines if line.startswith("| cnn")]


@pytest.mark.parametrize(
    "search",
    [
        {"settings": {"steps": [1, 40]}},
        {"settings": {"steps": {"low": 1, "high": 40, "log": True}}, "sampler": "tpe", "trials": 3},
    ],
    ids=["grid", "tpe"],
)
def test_whatever_a_sampler_draws_competes_on_the_validation_labels(search, small):
    same, lines = {"name": "steps", "scenario": small, "methods": "cnn"}, []
    run_sweep(Sweep(**same, settings={"steps": 1}))
    assert tables_rows() == ["cnn steps=1"]
    result = run_sweep(Sweep(**same, **search), say=lines.append)
    scores = {
        int(r.data.params["steps"]): (
            -r.data.metrics["selection_accuracy_pct"],
            r.data.metrics["selection_mae_deg"],
        )
        for r in tracked(kind="cell")
    }
    best = result.best("cnn", 20)
    assert best["steps"] == min(sorted(scores), key=scores.get) > 1
    assert run_sweep(Sweep(**same, **search), dry_run=True).best("cnn", 20) == best
    assert re.search(f"cnn J=20: (a tie. )?steps ?= ?{best['steps']}", lines[-1])
    assert tables_rows() == ["cnn"]


def test_the_label_sweep_uses_the_winners_and_reuses_the_alpha_grid(small):
    common = "--scenario", small, "--labels", "5", "--alphas", "0,10", "--set", "steps=20"
    grid = forked(ROOT / "sweeps/alpha_grid.py", *common)
    assert "J=5: alpha=10 is best" in grid.stdout, grid.stderr
    assert "alpha = 10 wins, at the edge" in grid.stdout
    script = typer.Typer()  # In this process, whose worker is running already.
    script.command()(label_sweep.main)
    options = *map(str, common), "--seeds", "1", "--learning-rates", "1e-9,5e-3"
    assert CliRunner().invoke(script, options, catch_exceptions=False).exit_code == 0
    assert len(names(sweep="alpha-grid small")) == 2
    assert names(sweep="label-sweep small") == [
        "cnn steps=20 J=5 learning_rate=0.005 seed=1",
        "fingerprint J=5 seed=1",
        "music",
        "srp-phat",
        "vae-ssl steps=20 J=5 alpha=10 seed=1",
        "vae-ssl-circular steps=20 J=5 seed=1",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lables = [37]", "Did you mean 'labels'"),
        ("labels = [37, 40]", "labels = 40"),
        ("methods = []", "empty"),
        ('array = ["ps-eye", "uma-8"]', r"^[^\n]*array = .*: a sweep has one array"),
        ("array = 3", r"^[^\n]*array = 3: [^\n]*$"),
        ("settings = { alhpa = [1] }", "Did you mean 'alpha'"),
        ("settings = { alpha = [1, -1] }", "alpha = -1"),
        ("settings = { alpha = { low = 1, high = 2 } }", "tpe"),
        (
            f"seeds = {list(range(200))}\nsettings = {{ alpha = {list(range(200))} }}",
            "10,000 cells",
        ),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_sweep_file_is_refused_before_any_work(text, message):
    Path("mlflow.db").unlink()
    Path("sweep.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        run_sweep(load_sweep("sweep.toml"))
    assert not Path("mlflow.db").exists()


@pytest.mark.parametrize(
    "name", ["speech", "roaming", "surrey", "talkers", "cnn_steps", "off_design", "conversations"]
)
def test_the_shipped_sweeps_can_be_planned(name, public_data):
    lines = []
    run_sweep(load_sweep(ROOT / "sweeps" / f"{name}.toml"), dry_run=True, say=lines.append)
    assert " cells: 0 done" in lines[-1]
