"""From the estimates of every clip to a run's scores, and the files that bear them out."""

import gzip
import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from vaessl.core.drawing import png
from vaessl.core.tracks.table import DECIMALS, Tracks
from vaessl.experiments.datasets.cases import Clip
from vaessl.experiments.datasets.dataset import Dataset
from vaessl.experiments.scoring import metrics
from vaessl.experiments.scoring.estimating import Estimated
from vaessl.experiments.scoring.figures import confusions_figure
from vaessl.experiments.scoring.matching import Paired, Pairs, paired, paired_alone
from vaessl.experiments.scoring.metrics import Means
from vaessl.io.arrays import array_file
from vaessl.io.labels.tracks import track_table
from vaessl.io.text.spreadsheets import to_csv
from vaessl.simulation.scenarios.schema import WITHIN_DEG
from vaessl.tracking.records import (
    COST,
    ERROR,
    FILES_TABLE,
    HISTOGRAMS_FIGURE,
    HISTOGRAMS_FILE,
    UNANSWERED,
    Outcome,
)

WORST_FILES = 3
_MOST_POINTS = 400
# All pairs of a large set would take far more memory than its tracks do.
_CLIPS_AT_ONCE = 50


class _Scored(NamedTuple):
    """One case."""

    clips: Sequence[Clip]
    estimates: Sequence[Estimated]
    pairs_of: Callable[[int], Paired]
    by_file: list[Tracks]
    """Each clip's estimates of its still sources."""
    means: dict[str, Means]
    windows: Pairs


def scored(estimates: Mapping[str, Sequence[Estimated]], dataset: Dataset, title: str) -> Outcome:
    """`estimates` has one for each clip of each case that is to be scored."""
    grid_deg = dataset.grid_deg
    cases = {name: _score(name, own, dataset) for name, own in estimates.items()}
    scores = {
        f"{name}/{metric}": value
        for name, case in cases.items()
        for metric, value in metrics.overall(case.means, case.windows).items()
    }
    if processor_s := sum(each.processor_s for own in estimates.values() for each in own):
        audio_s = sum(clip.seconds for case in cases.values() for clip in case.clips)
        scores[COST] = metrics.rounded(3600 * processor_s / audio_s)
    histograms = {name: metrics.confusion(case.windows, grid_deg) for name, case in cases.items()}
    summary = {
        "grid_deg": grid_deg.tolist(),
        "coverage": metrics.COVERAGES.tolist(),
        "cases": {
            name: {
                "confusion": histograms[name].round(4).tolist(),
                "mae_by_coverage_deg": metrics.error_by_coverage(case.windows).tolist(),
                "reliability": metrics.reliability(case.windows).round(3).tolist(),
            }
            for name, case in cases.items()
            if "mae_deg" in case.means
        },
        "worst": {name: list(_worst(case)) for name, case in cases.items()},
    }
    artifacts = {
        "array.csv": array_file(dataset.array),
        HISTOGRAMS_FILE: json.dumps(summary).encode(),
        FILES_TABLE: to_csv(_file_rows(cases)),
    }
    panels = {name: (name, own, grid_deg) for name, own in histograms.items()}
    for name, case in cases.items():
        artifacts |= _estimates_file(name, case)
        if "mae_deg" in case.means:
            artifacts[f"confusion/{name}.png"] = png(confusions_figure([panels[name]], 1, title))
    if cases:  # MLflow compares only the top level. It is upright, so that runs fit side by side.
        figure = confusions_figure(list(panels.values()), math.isqrt(len(cases)), title)
        artifacts[HISTOGRAMS_FIGURE] = png(figure)
    return Outcome(metrics=scores, artifacts=artifacts)


def _score(name: str, estimates: Sequence[Estimated], dataset: Dataset) -> _Scored:
    clips, within_deg = dataset.cases[name].clips, dataset.within_deg.get(name, WITHIN_DEG)

    def pairs_of(number: int) -> Paired:
        own, truth = estimates[number], clips[number].truth
        return (
            paired_alone(own.tracks, truth)
            if own.is_alone
            else paired(own.tracks, truth, within_deg)
        )

    parts, windows, by_file = [], [], list[Tracks]()
    for first in range(0, len(clips), _CLIPS_AT_ONCE):
        pairs = list(map(pairs_of, range(len(clips))[first : first + _CLIPS_AT_ONCE]))
        parts.append(metrics.by_recording(pairs, dataset.grid_deg, dataset.array.is_level))
        windows.append(Pairs.join([each.windows for each in pairs]).reported())
        by_file += [each.labels.found for each in pairs]
    means = {n: Means(*np.hstack([part[n] for part in parts])) for n in parts[0]}
    means = {
        n: Means(sums, counts.astype(int)) for n, (sums, counts) in means.items() if counts.any()
    }
    if len({clip.truth.frames is None for clip in clips}) > 1:
        # A file of many frames would outweigh one of a single stretch, so here each counts once.
        for name in means.keys() & {ERROR, UNANSWERED}:
            means[name] = Means(np.nan_to_num(means[name].each), means[name].counts.clip(0, 1))
    return _Scored(clips, estimates, pairs_of, by_file, means, Pairs.join(windows))


def _estimates_file(name: str, case: _Scored) -> dict[str, bytes]:
    """Windows alone come at every frame, which would take megabytes for each run."""
    tables = ((clip.name, own.tracks) for clip, own in zip(case.clips, case.estimates, strict=True))
    columns = "time_s", "azimuth_deg", "confidence", "elevation_deg"
    if case.estimates[0].is_alone:
        return {f"estimates/{name}.csv.gz": gzip.compress(track_table(tables, columns), 1, mtime=0)}
    return {f"estimates/{name}.csv": track_table(tables, (*columns, "source", "steady"))}


def _file_rows(cases: Mapping[str, _Scored]) -> Iterator[Sequence[object]]:
    names = list(dict.fromkeys(name for case in cases.values() for name in case.means))
    counted = (f"{name}_count" for name in names)
    whole = "true_azimuth_deg", "azimuth_deg", "confidence"
    yield "case", "file", *whole, *names, "faults", *counted, "key", "room_size_m", "rt60_s"
    for case_name, case in cases.items():
        absent = Means(*np.zeros((2, len(case.clips)), int))
        means = [case.means.get(name, absent) for name in names]
        values = np.reshape(
            [m.each.round(6) for m in means], (len(names), len(case.clips))
        ).T.tolist()
        counts = np.reshape([m.counts for m in means], (len(names), len(case.clips))).T.tolist()
        for clip, own, found, *row in zip(
            case.clips, case.estimates, case.by_file, values, counts, strict=True
        ):
            true = clip.truth.still
            lone = (
                c.item() if len(c) == 1 else ""
                for c in (true.azimuth_deg, found.azimuth_deg, found.confidence.round(DECIMALS))
            )
            room = clip.room or ("", "")
            yield case_name, clip.name, *lone, *row[0], own.faults, *row[1], clip.key, *room


def _worst(case: _Scored) -> Iterator[dict[str, Any]]:
    each = {name: case.means[name].each for name in (ERROR, UNANSWERED) if name in case.means}
    badness = np.nan_to_num(each.get(ERROR, np.zeros(len(case.clips))))
    for number in np.argsort(-badness, kind="stable")[:WORST_FILES]:
        clip, (windows, _, matches, *_) = case.clips[number], case.pairs_of(number)
        wrong_s = np.fmin(*(side.time_s for side in matches))[np.isnan(matches.errors_deg)]
        if not len(wrong_s):
            wrong_s = windows.found.time_s[np.argsort(windows.errors_deg)[-1:]]
        frames, still = clip.truth.frames, clip.truth.still
        yield {
            "file": clip.name,
            "badness": badness[number],
            "scores": {n: own[number] for n, own in each.items() if not np.isnan(own[number])},
            "still": np.transpose([still.time_s, still.duration_s, still.azimuth_deg]).tolist(),
            "true": [] if frames is None else _points(frames.rows(frames.confidence == 1)),
            "found": _points(case.estimates[number].tracks),
            "at_s": float(np.median(wrong_s)) if len(wrong_s) else 0,
            "audio": clip.audio and [str(clip.audio.path), clip.audio.stamp],
        }


def _points(tracks: Tracks) -> list[list[float]]:
    rows = tracks.sounding()
    points = np.transpose([rows.time_s, rows.azimuth_deg]).round(2)
    return points[:: 1 + len(points) // _MOST_POINTS].tolist()
