"""Labels that are chosen blind, what they cost, and a share of the unlabelled audio."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import tracked, write_recordings

import vaessl
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.search import Sweep, run_sweep


def shuffled(dataset):
    rng, cases = np.random.default_rng(0), {}
    for name, case in dataset.cases.items():
        azimuth_deg = rng.permutation(case.windows.azimuth_deg)
        cases[name] = replace(case, windows=replace(case.windows, azimuth_deg=azimuth_deg))
    return replace(dataset, cases=cases)


@pytest.mark.parametrize("choice", ["random", "clusters"])
def test_a_blind_choice_is_the_same_when_the_azimuths_are_shuffled(choice, dataset):
    true, false = (each.split_by(choice, 1) for each in (dataset, shuffled(dataset)))
    index = true.label_index(7, 3)
    assert (len(set(index)), index.tolist()) == (7, false.label_index(7, 3).tolist())
    assert true.validation(7, 3).starts.tolist() == false.validation(7, 3).starts.tolist()
    assert set(false.labelled_deg(7, 3)) == set(false.windows("train").azimuth_deg[index])
    assert true.labels_in_all(7, 3) == 14


def test_five_clusters_find_the_five_directions_which_chance_seldom_does(dataset):
    def found(choice):
        return [len(dataset.split_by(choice, 1).labelled_deg(5, seed)) for seed in range(4)]

    assert (found("clusters"), np.mean(found("random")) < 4.5) == ([5] * 4, True)


def test_of_recordings_a_blind_choice_labels_whole_files():
    scenario = vaessl.recordings_scenario(write_recordings("r", takes=4), mic_spacing_m=0.08)
    dataset = DatasetPlan(scenario).load().split_by("clusters", 1)
    train = dataset.windows("train")
    chosen = train.select(dataset.label_index(3, 0))
    assert sorted(set(chosen.azimuth_deg)) == [-40, 0, 50]
    assert (len(set(chosen.clip)), len(chosen)) == (3, np.isin(train.clip, chosen.clip).sum())
    assert (dataset.labels_in_all(3, 0), dataset.labels_in_all(None, 0)) == (6, 12)
    with pytest.raises(vaessl.InputError, match="only 9 to choose from"):
        dataset.label_index(10, 0)


@given(st.floats(0.05, 0.95), st.integers(0, 100))
def test_a_smaller_share_of_the_audio_lies_within_a_larger(dataset, share, seed):
    def frames(share):
        starts = dataset.split_by("balanced", share).unlabelled(np.arange(5), seed).starts
        return set(np.add.outer(starts, np.arange(32)).ravel())

    every, some = frames(1), frames(share)
    assert frames(share / 2) <= some
    assert abs(len(some) - share * len(every)) <= 300  # A block of 2 s, and a window.


@pytest.mark.usefixtures("ready_store")
def test_both_are_axes_of_a_sweep_and_the_report_draws_them_with_the_true_cost(small):
    Path("own.py").write_text(
        "import numpy, vaessl\nclass Own(vaessl.Method):\n"
        "    def fit(self, labelled, unlabelled, validation, seed):\n"
        "        assert self.grid_deg.tolist() == sorted(set(labelled.azimuth_deg))\n"
        "        self.report(1, 1, unlabelled=len(unlabelled), validation=len(validation))\n"
        "        return {}\n"
        "    def estimate(self, windows): return numpy.zeros((2, len(windows)))"
    )
    axes = {"label_choice": ["random", "clusters"], "unlabelled_share": [0, 0.5, 1], "labels": 3}
    also = [{"methods": ["fingerprint", "srp-phat"], "labels": [3, 13]}]
    assert not run_sweep(
        Sweep(name="s", scenario=small, methods="own.py:Own", also=also, **axes)
    ).failed
    own = [run.data.metrics for run in tracked(method="own.py:Own")]
    none, half, whole = (each["curve/unlabelled"] for each in own[:3])
    assert (len(own), none, 0.35 < half / whole < 0.65) == (6, 3, True)
    assert (len(tracked(method="fingerprint")), len(tracked(method="srp-phat"))) == (4, 1)
    page = vaessl.report().read_text()
    assert "J = 3 costs 6, J = 13 costs 26" in page
    for title in ("J", "the choice of labels", "the share of unlabelled audio"):
        assert f'alt="Error against {title}"' in page
