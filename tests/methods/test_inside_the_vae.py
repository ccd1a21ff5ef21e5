"""Training by Pyro's SVI, a changed model as one's own method, and what a notebook gets."""

import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from support import NEW_TEST_CASE, ROOT, SMALL_SCENARIO, run, tracked

import vaessl
from vaessl.experiments.scoring.cell import Cell
from vaessl.methods.base import TrainingData
from vaessl.methods.optimisation import initialise, seeded_generator
from vaessl.methods.paper.vae_ssl import VaeSsl
from vaessl.methods.registry import method_settings, settings_with_files

SMALL = {"steps": 4, "batch": 8, "labelled_batch": 8, "warmup_share": 0.25}


def vae_and_data(dataset, **settings):
    vae = VaeSsl(dataset.grid_deg, dataset.array, method_settings("vae-ssl", SMALL | settings))
    index = dataset.label_index(10, 0)
    labelled = dataset.windows("train").select(index)
    return vae, TrainingData(labelled, dataset.unlabelled(index), dataset.validation(10, 0), 0)


@pytest.mark.parametrize("step", [1, 2], ids=["labelled", "mixed"])
def test_a_step_of_svi_equals_an_exact_step_of_the_direct_route(step, dataset):
    """torch draws normal numbers 16 at a time, so with 8 labels both routes get the same."""

    def stepped(**settings):
        vae, data = vae_and_data(dataset, **settings)
        initialise(vae, seeded_generator(0, 0))
        before = torch.nn.utils.parameters_to_vector(vae.parameters()).clone()
        terms = vae.step_on(data)(
            step, seeded_generator(0, step), torch.optim.SGD(vae.parameters(), 1)
        )
        return terms["total"].item(), torch.nn.utils.parameters_to_vector(vae.parameters()) - before

    (loss, change), (exact_loss, exact) = stepped(inference="svi"), stepped(candidates=0)
    assert loss == pytest.approx(exact_loss, rel=1e-5)
    assert (change - exact).norm() < 1e-3 * exact.norm()


def test_svi_goes_on_from_a_checkpoint_as_if_unbroken(dataset):
    (whole, data), (resumed, _), saved = *(vae_and_data(dataset, inference="svi") for _ in "ab"), []
    whole.fit(data, lambda report: saved.append((report.metrics, report.checkpoint())))
    resumed.fit(data, lambda report: saved.append((report.metrics, None)), saved[1][1])
    assert [m["loss/total"] for m, _ in saved[4:]] == pytest.approx(
        [m["loss/total"] for m, _ in saved[2:4]], rel=1e-6
    )


def test_a_cell_of_the_direct_route_keeps_the_key_that_it_had_without_the_setting():
    now = settings_with_files("vae-ssl", {})
    before = {name: value for name, value in now.items() if name != "inference"}
    keys = [
        Cell("", "", "vae-ssl", own, 5, 0).key for own in (before, now, now | {"inference": "svi"})
    ]
    assert keys[0] == keys[1] != keys[2]


@pytest.mark.usefixtures("ready_store")
def test_the_manuals_subclass_trains_by_its_own_likelihood(small):
    manual = (ROOT / "docs/own-method.md").read_text()
    Path("laplace.py").write_text(
        manual.partition("`laplace.py`")[2].split("```")[1].removeprefix("python")
    )
    settings = SMALL | {"scale": 50, "steps": 2}
    (result,) = vaessl.train(small, methods="laplace.py:LaplaceVae", settings=settings)
    # Each of a window's 4,096 values costs log(2 · scale), and next to nothing more.
    assert tracked(kind="cell")[0].data.metrics["loss/total"] == pytest.approx(
        4096 * np.log(100), rel=0.05
    )
    model = vaessl.load_model(result.model_uri, method="laplace.py:LaplaceVae")
    assert model.sample(0, 3).shape == (3, 32, 1, 128)
    with pytest.raises(vaessl.InputError, match="inference"):
        vaessl.train(small, methods="laplace.py:LaplaceVae", settings={"inference": "direct"})


@pytest.mark.usefixtures("ready_store")
def test_a_notebook_gets_the_windows_and_the_model_that_were_scored():
    Path("s.toml").write_text(SMALL_SCENARIO + NEW_TEST_CASE)
    (result,) = vaessl.train("s.toml", methods="vae-ssl", settings={"steps": 100})
    model, windows = vaessl.load_model(result.model_uri), vaessl.load_windows("s.toml", "livelier")
    found_deg = model.grid_deg[model.posterior(windows).argmax(axis=1)]
    error_deg = np.abs(found_deg - windows.azimuth_deg).mean()
    assert error_deg == pytest.approx(result.metrics["livelier/mae_deg"], abs=0.1)
    some = windows[::-100]
    assert model.estimate(some)[0].tolist() == some.azimuth_deg.tolist()
    assert (model.encode(some).shape, model.reconstruct(some).shape) == (
        (len(some), 2),
        some.phase().shape,
    )
    # Below the first wrap, the phase has the sign of a plane wave's delay. Echoes shrink its mean.
    right, left = (model.sample(deg, 4, seed=0)[..., 8:20].mean() for deg in (-60, 70))
    assert right < -0.1 < 0.1 < left
    assert set(vaessl.load_windows("s.toml", "claps").azimuth_deg) == {30}
    with pytest.raises(vaessl.InputError, match="Did you mean 'livelier'"):
        vaessl.load_windows("s.toml", "lively")
    assert 'alt="Inside vae-ssl steps=100 J=20"' in vaessl.report().read_text()
    done = run(
        sys.executable, ROOT / "examples/inside_the_vae.py", result.model_uri, "s.toml", "design"
    )
    assert Path("inside_the_vae.png").is_file(), done.stderr
