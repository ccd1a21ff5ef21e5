"""Work on the paper's design room."""

import time

import numpy as np
import pyroomacoustics
import torch

from benchmarks.timing import channels_last, typical_seconds
from vaessl import load_scenario
from vaessl.core.array import Array
from vaessl.engine.spectra.windows import LabelledWindows
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.experiments.scoring.cell import Cell
from vaessl.experiments.scoring.steps import fit, score
from vaessl.methods.paper.cnn import Cnn, CnnSettings
from vaessl.methods.registry import method_settings, method_type

_REFERENCE_WINDOWS = 300
_THEIRS = {"srp-phat": "SRP", "music": "NormMUSIC"}


def _design(array: str | None = None) -> tuple[LabelledWindows, Array]:
    plan = DatasetPlan(load_scenario(array=array))
    return plan.cases["design"].load().windows, plan.array


def locate_room(method: str, array_name: str | None = None) -> float:
    windows, array = _design(array_name)
    localizer = method_type(method)(array.azimuths_deg(5), array, method_settings(method, {}))
    return typical_seconds(lambda: localizer.locate(windows), 3)


def pyroomacoustics_room(method: str, array_name: str | None = None) -> float:
    """Timed on an even sample of windows, and scaled to the room. Making spectra is not counted."""
    windows, array = _design(array_name)
    frames = windows.gather(slice(None, None, len(windows) // _REFERENCE_WINDOWS))
    spectra = (10 ** (frames.level_db.astype(float) / 20)).astype(complex)
    spectra[:, :, 1:] *= np.exp(1j * frames.phase.astype(float))
    spectra = np.pad(spectra, [(0, 0), (0, 0), (0, 0), (1, 0)]).transpose(0, 2, 3, 1).copy()
    reference = pyroomacoustics.doa.algorithms[_THEIRS[method]](
        array.centred_m.T[:2], 16_000, 256, azimuth=np.radians(array.azimuths_deg(5))
    )
    started = time.perf_counter()
    for window in spectra:
        reference.locate_sources(window)
    return (time.perf_counter() - started) * len(windows) / len(spectra)


@torch.no_grad()
def plain_classifier_room() -> float:
    windows, array = _design()
    cnn = Cnn(array.azimuths_deg(5), array, CnnSettings())
    channels_last(cnn)
    batches = [slice(first, first + 32) for first in range(0, len(windows), 32)]  # Fastest.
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
    cell, dataset = Cell.checked(plan, "vae-ssl", {"steps": 6 * clips}, 148, 0), plan.load()
    score(cell, fit(cell, dataset, "cpu", lambda _: None), dataset, "cpu", {}, lambda _: None)
    return time.perf_counter() - started
