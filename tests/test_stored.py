"""The working folders that earlier releases left; see stored/README.md."""

import json
import tarfile
from pathlib import Path

import mlflow
import pytest
from support import ROOT, plane_wave, snapshot, tracked

import vaessl
from vaessl.search import load_sweep, run_sweep

RELEASES = "0d2fac2", "e1724e4", "aa67e1c", "8216b0e"


def unpack(release):
    with tarfile.open(ROOT / f"tests/stored/{release}.tar.xz") as archive:
        archive.extractall(filter="data")
    return json.loads(Path("located.json").read_text())


@pytest.mark.parametrize("release", RELEASES)
def test_its_models_locate_as_they_did_and_its_runs_are_ranked(release):
    for uri, then in unpack(release).items():
        own = then["method"] if ":" in then["method"] else None
        (track,) = vaessl.locate(uri, plane_wave(30), method=own)
        assert track.azimuth_deg == pytest.approx(then["azimuth_deg"], abs=0.5), then["method"]
    assert "In livelier, " in (page := vaessl.report(sweeps=["sweep"]).read_text())
    assert "lowest error" in page


@pytest.mark.filterwarnings("error::vaessl.InputWarning")
def test_a_finished_sweep_of_the_last_release_trains_only_what_was_revised_or_has_changed():
    def plan(**options):
        run_sweep(load_sweep("sweep.toml"), say=(lines := []).append, **options)
        return [line for line in lines if " cells: " in line or line.startswith("Of those")]

    def fits(runs):
        return {
            run.info.run_name: run.data.metrics["fit_seconds"]
            for run in runs
            if "labels" in run.data.params and run.data.tags["method"] != "vae-ssl-circular"
        }

    unpack(RELEASES[-1])
    trained = "Of those to run, {} are trained already, and are only scored."
    Path("helper.py").write_text("TURN = 2")
    assert plan(dry_run=True) == ["8 cells: 0 done, 8 to run.", trained.format(3)]
    Path("helper.py").write_text("TURN = 1\n")
    assert plan() == ["8 cells: 0 done, 8 to run.", trained.format(4)]
    assert plan() == ["8 cells: 8 done, 0 to run."]
    runs = tracked(kind="cell", sweep="sweep")
    assert (len(runs), fits(runs[8:])) == (16, fits(runs[:8]))
    for run in tracked(method="own.py:Nearest"):
        uri = run.data.tags["model_uri"]
        folder = mlflow.artifacts.download_artifacts(uri, tracking_uri=vaessl.tracking_uri())
        Path(folder, "code").mkdir(exist_ok=True)
        assert mlflow.pyfunc.load_model(folder).predict(plane_wave(30)).file_azimuth_deg[0] == 31


@pytest.mark.parametrize(("release", "trained"), [("0d2fac2", 2), ("e1724e4", 3), ("aa67e1c", 3)])
def test_an_older_sweep_trains_only_the_two_vaes_which_were_revised(release, trained):
    unpack(release)
    run_sweep(load_sweep("sweep.toml"), dry_run=True, say=(lines := []).append)
    assert lines[-1] == f"Of those to run, {trained} are trained already, and are only scored."


@pytest.mark.parametrize("name", ["pair", "triangle", "heard"])
@pytest.mark.usefixtures("ready_store", "empty_cache")
def test_stored_features_audio_and_unfinished_cells_are_used_as_they_are(name):
    with tarfile.open(ROOT / "tests/stored/cache.tar.xz") as archive:
        archive.extractall(filter="data")
    kept = [json.loads(file.read_text()) for file in Path("cache").glob("sweeps/*/*.json")]
    before = {each: snapshot(each) for each in Path("cache").glob("*.*")}
    run_sweep(load_sweep(f"{name}_sweep.toml"))
    assert {each: snapshot(each) for each in Path("cache").glob("*.*")} == before
    (cell,) = tracked(kind="cell")
    fits_s = [each["outcome"]["metrics"]["fit_seconds"] for each in kept]
    assert cell.data.metrics["fit_seconds"] in fits_s
    assert "validation/error_deg" in cell.data.metrics


@pytest.mark.parametrize("key", ["match_gains", "match_noise"])
def test_a_stored_sweep_may_state_a_retired_setting_as_it_now_holds(key):
    unpack(RELEASES[-1])
    stored, lines = Path("sweep.toml").read_text(), []
    Path("sweep.toml").write_text(stored.replace("steps", f"{key} = true, steps"))
    run_sweep(load_sweep("sweep.toml"), dry_run=True, say=lines.append)
    assert lines[-1] == "Of those to run, 4 are trained already, and are only scored."
    Path("sweep.toml").write_text(stored.replace("steps", f"{key} = [true, false], steps"))
    with pytest.raises(vaessl.InputError, match=f"{key} = false .* Remove it"):
        run_sweep(load_sweep("sweep.toml"), dry_run=True)
