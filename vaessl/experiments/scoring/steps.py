"""A cell's two steps: fitting its model, and scoring that model as it is stored."""

import io
import time
import zipfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from vaessl.checks.gains import GainsAndBand
from vaessl.core.conventions import UNTRAINED_STEP_DEG
from vaessl.core.drawing import png
from vaessl.core.errors import InputError
from vaessl.core.tracks.sampling import by_time
from vaessl.core.tracks.table import NO_TRACKS, Tracks
from vaessl.core.tracks.truth import Truth
from vaessl.experiments.datasets.cases import CaseData
from vaessl.experiments.datasets.dataset import Dataset
from vaessl.experiments.datasets.excerpts import clips_of
from vaessl.experiments.scoring import figures, metrics
from vaessl.experiments.scoring.cell import Cell, EstimatesCell
from vaessl.experiments.scoring.estimating import Estimated, can_score, each_alone
from vaessl.experiments.scoring.evidence import scored
from vaessl.experiments.scoring.matching import Pairs, paired
from vaessl.methods.base import AudioLocalizer, Localizer, Progress, TrainingAudio, TrainingData
from vaessl.methods.plugins.copies import Files
from vaessl.methods.plugins.interface import Clips
from vaessl.methods.registry import method_type
from vaessl.methods.saving import files_in_folder, in_present_format, to_files
from vaessl.tracking.records import (
    CLOSE_DEG,
    FIT_SECONDS,
    GENERATED_FIGURE,
    HELD_OUT_GAIN,
    LABELS_IN_ALL,
    RESPONSE_FIGURE,
    RESPONSE_TEXT,
    SELECTION_ACCURACY,
    SELECTION_MAE,
    Outcome,
)

ClipOf = tuple[str, int]
"""A case's name, and the number of one of its clips."""


def check_device(device: str) -> None:
    if device == "cpu":  # Torch takes seconds to load, and many methods have no use for it.
        return
    import torch

    try:
        torch.zeros(1, device=device).cpu()
    except Exception as error:  # Each backend has its own way to say that it is absent.
        cause = str(error).splitlines()[0].split(". ")[0][:200]
        raise InputError(f"device '{device}' cannot be used: {cause}. Use --device cpu.") from None


def fit(
    cell: Cell, dataset: Dataset, device: str, progress: Progress, checkpoint: bytes | None = None
) -> Outcome:
    """It sees no test case."""
    started, array, dataset = time.perf_counter(), dataset.array, cell.split(dataset)
    if cell.is_trained:
        localizer = cell.localizer(dataset.labelled_deg(cell.labels, cell.seed), array)
        train: Any = train_on_audio if localizer.hears_audio else _train
        scores = train(localizer.on_device(device), cell, dataset, progress, checkpoint)
        if cell.labels != 0:
            scores[LABELS_IN_ALL] = _labels_in_all(cell, dataset)
    else:
        localizer, scores = cell.localizer(array.azimuths_deg(UNTRAINED_STEP_DEG), array), {}
    scores[FIT_SECONDS] = time.perf_counter() - started
    artifacts = {}
    if localizer.generate(localizer.grid_deg[:1]) is not None:
        artifacts[GENERATED_FIGURE] = png(
            figures.decoder_figure(localizer, dataset.windows("train"))
        )
    if found := localizer.calibration:
        artifacts[RESPONSE_TEXT] = "\n".join(found.sentences).encode()
        artifacts[RESPONSE_FIGURE] = png(figures.response_figure(found, array))
        if found.held_out_gain_nats_s is not None:
            scores[HELD_OUT_GAIN] = metrics.rounded(found.held_out_gain_nats_s)
    return Outcome(metrics=scores, artifacts=artifacts, model=to_files(cell.method, localizer))


def _train(
    localizer: Localizer, cell: Cell, dataset: Dataset, progress: Progress, checkpoint: bytes | None
) -> dict[str, float]:
    """Returns its scores on the validation labels."""
    label_index = dataset.label_index(cell.labels, cell.seed)
    validation = dataset.validation(cell.labels, cell.seed)
    labelled = dataset.windows("train").select(label_index)
    unlabelled = dataset.unlabelled(label_index, cell.seed)
    data = TrainingData(labelled, unlabelled, validation or labelled, cell.seed)
    localizer.fit(data, progress, checkpoint)
    frames = (labelled or data.unlabelled).frames
    localizer.trained_on = GainsAndBand.of(frames.level_db.swapaxes(0, 1))
    if not validation:
        return {}
    pairs = Pairs(localizer.locate(validation), Tracks.of(validation.azimuth_deg))
    accuracy = 100 * metrics.is_correct(pairs, localizer.grid_deg).mean()
    scores = {
        SELECTION_ACCURACY: accuracy,
        SELECTION_MAE: metrics.mae_with_misses(pairs.errors_deg),
    }
    return {name: metrics.rounded(value) for name, value in scores.items()}


def _labels_in_all(cell: Cell, dataset: Dataset) -> int:
    if cell.labels is None and method_type(cell.method).hears_audio:  # It may have no windows.
        return len({e.name for r in ("train", "validation") for e in dataset.excerpts(r, None, 0)})
    return dataset.labels_in_all(cell.labels, cell.seed)


def zipped_models(models: Sequence[Mapping[str, bytes]]) -> bytes:
    """Each in a folder with its number."""
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for number, files in enumerate(models):
            for name, each in files.items():
                archive.writestr(zipfile.ZipInfo(f"{number}/{name}"), each)
    return content.getvalue()


def unzipped_models(content: bytes | None) -> list[Files]:
    with zipfile.ZipFile(io.BytesIO(content or zipped_models([]))) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    folders = dict.fromkeys(name.partition("/")[0] for name in files)
    return [
        in_present_format(files_in_folder(f"{each}/", files), f"fold {each}") for each in folders
    ]


def scored_cases(cell: Cell, dataset: Dataset) -> dict[str, CaseData]:
    cases = {name: case for name, case in dataset.cases.items() if case.is_scored}
    if isinstance(cell, EstimatesCell):
        return cases
    if cell.is_trained and method_type(cell.method).hears_audio:
        cases = _unheard_in_training(dataset, cell.labels)
    return {n: case for n, case in cases.items() if case.is_scored and can_score(cell.method, case)}


def clips_to_hear(cell: Cell, dataset: Dataset) -> list[ClipOf]:
    """Those that it hears as recordings, and not each window alone."""
    return [
        (name, number)
        for name, case in scored_cases(cell, dataset).items()
        if cell.method and (method_type(cell.method).hears_audio or not case.by_windows)
        for number in range(len(case.clips))
    ]


def score(
    cell: Cell,
    fitted: Outcome,
    dataset: Dataset,
    device: str,
    heard: Mapping[ClipOf, Estimated],
    begin: Callable[[str | None], None],
) -> Outcome:
    """`heard` has all `clips_to_hear`. `begin` is told each case of windows alone, then None."""
    cases, estimates, labelled = scored_cases(cell, dataset), {}, {}
    if cell.is_trained and not method_type(cell.method).hears_audio:
        labelled = dataset.by_case("train", cell.split(dataset).label_index(cell.labels, cell.seed))
    model = cell.model(fitted.model, dataset.array, device) if cell.method else None
    for name, case in cases.items():
        windows = case.windows
        if name in labelled:
            windows = windows.select(np.setdiff1d(np.arange(len(windows)), labelled[name]))
        if isinstance(cell, EstimatesCell):
            estimates[name] = [Estimated(cell.tracks.get(c.name, NO_TRACKS)) for c in case.clips]
        elif (name, 0) in heard:
            estimates[name] = [heard[name, number] for number in range(len(case.clips))]
        elif model and windows:
            begin(name)
            estimates[name] = each_alone(model, case, windows, dataset.grid_deg)
    begin(None)
    return scored(estimates, replace(dataset, cases=cases), cell.name)


def _unheard_in_training(dataset: Dataset, labels: int | None) -> dict[str, CaseData]:
    """For a method that hears audio. With all labels, it has its own split of recordings."""
    cases = {name: case for name, case in dataset.cases.items() if case.role != "train"}
    for name, case in dataset.named("validation").items():
        if case.recorded and labels is None:
            cases[name] = replace(case, clips=clips_of(case.excerpts))
    return cases


def train_on_audio(
    localizer: AudioLocalizer,
    cell: Cell,
    dataset: Dataset,
    progress: Progress,
    checkpoint: bytes | None,
) -> dict[str, float]:
    labelled, unlabelled, validation = (
        dataset.excerpts(role, cell.labels, cell.seed)
        for role in ("train", "unlabelled", "validation")
    )
    sources = max(case.sources for case in dataset.cases.values() if case.role != "test")
    data = TrainingAudio(labelled, unlabelled, validation, cell.seed, sources)
    localizer.fit_audio(data, progress, checkpoint)
    if not validation:
        return {}
    hits, chances, errors_deg = 0, 0, []
    for clip in Clips(validation, localizer.rate_hz, sources):
        true = Tracks.of(clip["azimuth_deg"], 1.0, time_s=clip["time_s"][:, None])
        found = by_time(localizer.hear(clip["audio"], sources), sources).sounding()
        pairs = paired(found, Truth(frames=true), CLOSE_DEG)
        hits += np.isfinite(pairs.matches.errors_deg).sum()
        chances += sum(np.isfinite(side.azimuth_deg).sum() for side in pairs.matches)
        errors_deg.append(pairs.windows.errors_deg)
    # The F-score, which neither silence nor many guesses can raise.
    scores = {SELECTION_ACCURACY: 200 * hits / max(chances, 1)}
    scores[SELECTION_MAE] = metrics.mae_with_misses(np.concatenate(errors_deg))
    return {name: metrics.rounded(value) for name, value in scores.items()}
