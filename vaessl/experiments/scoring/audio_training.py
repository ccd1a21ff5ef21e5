"""Training a method that hears audio, and its scores on the validation labels."""

import numpy as np

from vaessl.core.tracks.sampling import by_time
from vaessl.core.tracks.table import Tracks
from vaessl.core.tracks.truth import Truth
from vaessl.experiments.datasets.dataset import Dataset
from vaessl.experiments.scoring import metrics
from vaessl.experiments.scoring.cell import Cell
from vaessl.experiments.scoring.matching import paired
from vaessl.methods.base import AudioLocalizer, Progress, TrainingAudio
from vaessl.methods.plugins.clips import Clips
from vaessl.tracking.records import CLOSE_DEG, SELECTION_ACCURACY, SELECTION_MAE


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
