"""Training on a real GPU. Where there is none, `strict_device.py` stands in for it."""

import numpy as np
import pytest
import torch
from support import ROOT, plane_wave

import vaessl

pytestmark = [
    pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA device"),
    pytest.mark.usefixtures("ready_store"),
]


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("vae-ssl", {}),
        ("vae-ssl", {"inference": "svi"}),
        ("vae-ssl-circular", {}),
        ("vae-ssl-circular", {"latent_size": 2}),
        ("cnn", {}),
    ],
)
def test_a_model_that_was_trained_there_locates_on_the_cpu(small, method, settings):
    settings = settings | {"steps": 150}
    (run,) = vaessl.train(small, methods=[method], labels=10, settings=settings, device="cuda")
    assert run.metrics["livelier/accuracy_pct"] > 90
    windows = vaessl.load_windows(small, "livelier")
    found_deg, _ = vaessl.load_model(run.model_uri).estimate(windows)
    on_the_cpu = 100 * np.mean(np.abs(found_deg - windows.azimuth_deg) < 3)
    assert on_the_cpu == pytest.approx(run.metrics["livelier/accuracy_pct"], abs=2)


def test_a_users_network_may_return_tensors_that_lie_there(small):
    name, tiny = f"{ROOT}/examples/crnn.py:Crnn", {"steps": 8, "width": 4, "batch_size": 4}
    (run,) = vaessl.train(small, methods=[name], settings=tiny, device="cuda")
    (track,) = vaessl.locate(run.model_uri, plane_wave(30, seconds=3), method=name)
    assert len(track.window_azimuth_deg) > 10
