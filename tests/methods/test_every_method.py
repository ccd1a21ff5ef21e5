from dataclasses import replace

import numpy as np
import pytest
import torch
from strict_device import DEVICE, StrictDevice, is_there
from support import ROOT, plane_wave

from vaessl import InputError, locate
from vaessl.methods.base import TrainingData
from vaessl.methods.registry import METHODS, method_settings, method_type
from vaessl.methods.saving import from_files, to_files

NEURAL = ["vae-ssl", "vae-ssl-circular", "cnn"]


def fitted(
    method, dataset, seed=0, progress=lambda report: None, checkpoint=None, device="cpu", **settings
):
    localizer = method_type(method)(
        dataset.grid_deg, dataset.array, method_settings(method, settings)
    )
    localizer.on_device(device)
    index = dataset.label_index(10, 0)
    labelled, validation = dataset.windows("train").select(index), dataset.validation(10, 0)
    localizer.fit(
        TrainingData(labelled, dataset.unlabelled(index), validation, seed), progress, checkpoint
    )
    return localizer


@pytest.mark.parametrize("method", METHODS)
def test_it_locates_in_another_room_and_reloads_to_the_same_answers(method, dataset):
    localizer, windows = fitted(method, dataset, steps=100), dataset.windows("test")
    found = localizer.locate(windows)
    assert np.mean(np.abs(found.azimuth_deg - windows.azimuth_deg) < 3) > (
        0.9 if localizer.is_trained else 0.4
    )
    assert 0 <= found.confidence.min() <= found.confidence.max() <= 1
    again = from_files(to_files(method, localizer), "model").locate(windows)
    np.testing.assert_array_equal(
        [again.azimuth_deg, again.confidence], [found.azimuth_deg, found.confidence]
    )

    if (generated := localizer.generate(dataset.grid_deg)) is not None:
        assert generated.shape == (5, 32, dataset.array.microphones - 1, 128)
        sides = [0, 1, 3, 4]  # At broadside the phase is flat, and correlates with nothing.
        real = [windows.gather(windows.azimuth_deg == deg).phase for deg in dataset.grid_deg[sides]]
        sines = [np.sin(phase.astype(float)).mean(axis=(0, 1)).ravel() for phase in real]
        likeness = np.corrcoef(np.sin(generated[sides]).mean(axis=1).reshape(4, -1), sines)[:4, 4:]
        assert likeness.argmax(axis=0).tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("method", NEURAL)
def test_one_seed_gives_one_model_even_when_resumed(method, dataset):
    checkpoints = []
    whole = fitted(
        method, dataset, progress=lambda report: checkpoints.append(report.checkpoint()), steps=8
    )
    resumed_steps = []
    resumed = fitted(
        method, dataset, 0, lambda r: resumed_steps.append(r.step), checkpoints[3], steps=8
    )
    assert resumed_steps == [5, 6, 7, 8]
    assert (
        to_files(method, resumed)
        == to_files(method, whole)
        == to_files(method, fitted(method, dataset, steps=8))
    )
    assert to_files(method, fitted(method, dataset, seed=1, steps=8)) != to_files(method, whole)


def test_the_kept_checkpoint_is_the_best_on_validation_and_not_the_last(dataset):
    curve, train = [], dataset.windows("train")
    # With these labels wrong, the more the network learns, the worse it does on them.
    validation = dataset.validation(10, 0)
    validation = replace(validation, azimuth_deg=np.where(validation.azimuth_deg > 0, -60, 70))
    localizer = method_type("cnn")(
        dataset.grid_deg, dataset.array, method_settings("cnn", {"steps": 40})
    )
    localizer.fit(TrainingData(train, train, validation, 0), lambda r: curve.append(r.metrics))
    scores = [(m["curve/validation_accuracy"], -m["curve/validation_cross_entropy"]) for m in curve]
    logits = localizer.network(localizer.scaled(validation.gather()))
    kept = torch.nn.functional.cross_entropy(logits, localizer.classes(validation.azimuth_deg))
    assert max(scores) != scores[-1]
    assert -kept.item() == pytest.approx(max(scores)[1], rel=1e-3)


@pytest.mark.parametrize("method", ["vae-ssl", "cnn"])
def test_the_paper_recipe_lowers_the_loss(method, dataset):
    losses = []
    fitted(
        method,
        dataset,
        progress=lambda r: losses.append(r.metrics["loss/total"]),
        recipe="paper",
        steps=6,
    )
    assert losses[-1] < losses[1]


@pytest.mark.parametrize("method", NEURAL)
def test_it_trains_and_locates_on_another_device(method, dataset):
    windows = dataset.windows("test").select(np.arange(0, 300, 4))
    expected = fitted(method, dataset, steps=3).locate(windows)
    with StrictDevice():
        localizer = fitted(
            method, dataset, progress=lambda r: r.checkpoint(), device=DEVICE, steps=3
        )
        if isinstance(localizer, torch.nn.Module):  # The other only trains in torch.
            assert all(map(is_there, [*localizer.parameters(), *localizer.buffers()]))
        found = localizer.locate(windows)
        localizer.generate(dataset.grid_deg)
        to_files(method, localizer)
    np.testing.assert_allclose(found.confidence, expected.confidence, atol=0.02)


@pytest.mark.parametrize(
    "slip",
    [
        lambda there: there @ torch.ones(3, 3),
        lambda there: torch.conv2d(there[None, None], torch.ones(1, 1, 3, 3)),
        lambda there: there.double(),
        lambda there: there.numpy(),
    ],
    ids=["matmul", "conv2d", "double", "numpy"],
)
def test_that_device_refuses_what_a_real_one_would(slip):
    with StrictDevice(), pytest.raises((RuntimeError, TypeError), match="device"):
        slip(torch.ones(3, 3).to(DEVICE))


@pytest.mark.parametrize(
    ("method", "settings", "message"),
    [
        ("vae", {}, "unknown method 'vae'"),
        ("cnn", {"stpes": 3}, "Did you mean 'steps'"),
        ("vae-ssl", {"alpha": "-1"}, "alpha = '-1'"),
        ("cnn", {"recipe": "slow"}, "'fast' or 'paper'"),
        ("music", {"low_hz": 5000}, "widen the band"),
    ],
)
def test_a_bad_setting_is_named(method, settings, message):
    with pytest.raises(InputError, match=message):
        method_settings(method, settings)


@pytest.mark.parametrize("method", ["fingerprint", "vae-ssl-circular"])
def test_a_stored_model_of_format_1_still_opens(method):
    (track,) = locate(ROOT / "tests/stored/model-format-1" / method, plane_wave(50, seed=42))
    assert track.azimuth_deg == pytest.approx(50, abs=0.5)
