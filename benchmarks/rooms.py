"""Work on the paper's design room."""

import time

import numpy as np
import pyroomacoustics
import torch

from benchmarks.timing import typical_seconds
from vaessl import load_scenario
from vaessl.datasets.dataset import DatasetPlan
from vaessl.features.windows import LabelledWindows
from vaessl.geometry.array import Array
from vaessl.methods.cnn import Cnn, CnnSettings
from vaessl.methods.registry import method_settings, method_type
from vaessl.scoring.cell import Cell, compute

GRID_DEG = np.arange(-90.0, 91, 5)
_REFERENCE_SAMPLE = 10


def _design() -> LabelledWindows:
    return DatasetPlan(load_scenario()).cases["design"].load().windows


def locate_room(method: str) -> float:
    localizer, windows = (
        method_type(method)(GRID_DEG, Array.pair(0.08), method_settings(method, {})),
        _design(),
    )
    return typical_seconds(lambda: localizer.locate(windows), 5)


def pyroomacoustics_room() -> float:
    """Timed on every tenth window, and scaled to the room. Making its spectra is not counted."""
    frames = _design().gather(slice(None, None, _REFERENCE_SAMPLE))
    reference = pyroomacoustics.doa.SRP(
        np.array([[0, 0], [-0.04, 0.04]]), 16_000, 256, azimuth=np.radians(GRID_DEG)
    )
    seconds = 0.0
    for phase in frames.phase:
        spectra = np.ones((2, 129, 32), complex)
        spectra[1, 1:] = np.exp(1j * phase.T.astype(float))
        started = time.perf_counter()
        reference.locate_sources(spectra)
        seconds += time.perf_counter() - started
    return seconds * _REFERENCE_SAMPLE


@torch.no_grad()
def plain_classifier_room() -> float:
    cnn, windows = Cnn(GRID_DEG, Array.pair(0.08), CnnSettings()), _design()
    batches = [slice(first, first + 128) for first in range(0, len(windows), 128)]
    return typical_seconds(lambda: [cnn.network(cnn.scaled(windows.gather(b))) for b in batches], 1)


def load_room() -> float:
    case = DatasetPlan(load_scenario()).cases["design"]
    started = time.perf_counter()
    case.load()
    return time.perf_counter() - started


def whole_cell(clips: int) -> float:
    """Features, training and scoring, in a dry room so that simulating it hides no growth."""
    paper = load_scenario()
    update = {"clips": clips, "rt60_s": 0.15}
    cases = {name: paper.cases[name].model_copy(update=update) for name in ("design", "validation")}
    started = time.perf_counter()
    plan = DatasetPlan(paper.model_copy(update={"cases": cases}))
    compute(
        Cell.checked(plan, "vae-ssl", {"steps": 6 * clips}, 148, 0),
        plan.load(),
        "cpu",
        lambda _: None,
    )
    return time.perf_counter() - started
