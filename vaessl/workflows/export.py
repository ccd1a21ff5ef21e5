"""A scenario's audio and truth as ordinary files, for programs that are not vaessl's."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile

from vaessl.core.tracks.table import Tracks
from vaessl.core.tracks.truth import Truth
from vaessl.experiments.datasets.cases import CasePlan, Clip, Needs
from vaessl.experiments.datasets.plan import DatasetPlan
from vaessl.io.arrays import array_file
from vaessl.io.audio.recordings import Recording
from vaessl.io.labels.tracks import track_table
from vaessl.io.outputs import new_folder
from vaessl.io.text.spreadsheets import to_csv
from vaessl.simulation.scenarios.schema import RecordedCase, Scenario

# A file that is larger than this may unpack to more than the 4 GB of a WAV file.
_LARGE_BYTES = 2**29


def export(out: Path, scenario: Scenario, progress: Callable[[str, int, int], None]) -> None:
    """A folder for each case. They appear only once all are whole."""
    with new_folder(out) as folder:
        plan = DatasetPlan(scenario, needs=Needs(windows=False))
        array = array_file(replace(plan.array, channels=None))
        for done, (name, case) in enumerate(scenario.cases.items()):
            progress("cases", done, len(scenario.cases))
            (folder / name).mkdir(parents=True)
            truths = _write_audio(folder / name, plan.cases[name], isinstance(case, RecordedCase))
            (folder / name / "array.csv").write_bytes(array)
            if case.role != "unlabelled":
                (folder / name / "labels.csv").write_bytes(_label_file(truths))
        (folder / "array.csv").write_bytes(array)
    progress("cases", len(scenario.cases), len(scenario.cases))


def _write_audio(folder: Path, case: CasePlan, is_recorded: bool) -> dict[str, Truth]:
    """Recordings keep their names and subfolders, so that estimates can be traced back to them."""
    paths = [Path(clip.name).resolve().parent for clip in case.load().clips] if is_recorded else []
    truths: dict[str, Truth] = {}
    for clip, recording in case.sounds():
        path = Path(clip.name).resolve()
        own = path.relative_to(os.path.commonpath(paths)) if paths else Path(path.name)
        name = own.with_suffix(".wav").as_posix()
        name = f"{own.as_posix()}.wav" if name in truths else name
        _write_wav(folder / name, clip, recording)
        truths[name] = clip.truth
    return truths


def _write_wav(path: Path, clip: Clip, recording: Recording) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    is_large = clip.audio and clip.audio.path.stat().st_size > _LARGE_BYTES
    form = round(recording.rate_hz), len(recording.channels), "FLOAT"
    layout = "RF64" if is_large else "WAV"
    with path.open("wb") as raw:
        try:
            with soundfile.SoundFile(
                raw.fileno(), "w", *form, format=layout, closefd=False
            ) as file:
                for block in recording.blocks:
                    file.write(block)
        except (soundfile.LibsndfileError, AssertionError):
            raw.write(bytes(2**20))  # libsndfile does not say why a write fails, but Python does.
            raise


def _label_file(truths: dict[str, Truth]) -> bytes:
    if all(truth.frames is None for truth in truths.values()):
        return to_csv(_still_rows(truths))
    tables = ((name, _required(truth)) for name, truth in truths.items())
    return track_table(tables, ("time_s", "azimuth_deg", "elevation_deg", "source"))


def _still_rows(truths: dict[str, Truth]) -> Iterator[Sequence[object]]:
    yield "file", "azimuth_deg", "elevation_deg", "start_s", "end_s"
    for name, (still, _) in truths.items():
        times_s = still.time_s + np.outer([-0.5, 0.5], still.duration_s)
        rows = np.round([still.azimuth_deg, still.elevation_deg, *times_s], 6).T + 0.0
        yield from ([name, *row] for row in rows.tolist())


def _required(truth: Truth) -> Tracks:
    """The sources that must be found, and an empty row for each time that has none."""
    if (frames := truth.frames) is None:
        return truth.still
    is_required = (frames.confidence == 1) & ~np.isnan(frames.azimuth_deg)
    is_shown = is_required.copy()
    is_shown[:, 0] |= ~is_required.any(axis=1)
    shown = frames.scaled(np.where(is_required, 1, np.nan))
    return shown._replace(time_s=frames.time_s).rows(is_shown)
