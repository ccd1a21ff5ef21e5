"""A model run on a case, in just the way that `locate` or `listen` would run it."""

import functools
import hashlib
import os
import time
import warnings
import weakref
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple, dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from vaessl.core.array import Array
from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.core.digests import digest
from vaessl.core.errors import InputWarning, listed, warn
from vaessl.core.resources import threads_each
from vaessl.core.tracks.table import DECIMALS, Tracks
from vaessl.engine.spectra.stft import HOP, centre_s
from vaessl.engine.spectra.windows import LabelledWindows
from vaessl.experiments.datasets.cases import CaseData, CasePlan, Clip
from vaessl.io.audio.band import WHOLE_BAND, Band
from vaessl.methods.base import Localizer
from vaessl.methods.locating.bands import AtRate, stored_in, untrained_in
from vaessl.methods.locating.live import tracks_of_stream, warm_up
from vaessl.methods.locating.offline import tracks_of_file
from vaessl.methods.plugins.naming import OwnMethod
from vaessl.methods.registry import by_content, method_type
from vaessl.methods.saving import from_files

_WARM = weakref.WeakSet[Localizer]()
"""What a method builds on first use does not count in its cost for an hour of audio."""


class Estimated(NamedTuple):
    """Of one clip."""

    tracks: Tracks
    """A flat table, with an empty row for each silent window."""
    faults: str = ""
    """The kinds that the checks found."""
    processor_s: float = 0
    is_alone: bool = False
    """Whether each window was located by itself."""


@dataclass(frozen=True)
class Model:
    """All that a worker needs to run one."""

    method: str
    files: Mapping[str, bytes] | None
    """None stands for a method that is not trained, with the `settings`."""
    array: Array
    """That of the audio."""
    band: Band = WHOLE_BAND
    order: tuple[int, ...] = ()
    """Which of that array's microphones each of the model's own is, if they differ."""
    device: str = "cpu"
    settings: Mapping[str, Any] = field(default_factory=dict)

    @functools.cached_property
    def key(self) -> str:
        kind = method_type(self.method)
        content = {
            name: hashlib.sha256(each).hexdigest() for name, each in (self.files or {}).items()
        } | by_content(self.settings)
        code = self.method, kind.source_key or kind.revision
        return digest([*code, content, self.array.key, astuple(self.band), self.order])

    @functools.cached_property
    def at_rate(self) -> AtRate:
        return _opened(self)

    def __hash__(self) -> int:
        return hash(self.key)


def can_score(method: str, case: CaseData | CasePlan) -> bool:
    """A method that needs whole recordings cannot hear a stream."""
    return not (case.is_live and method_type(method).hears_audio)


def note_streams(methods: Iterable[str], cases: Mapping[str, CasePlan]) -> None:
    for method in methods:
        if live := [name for name, case in cases.items() if not can_score(method, case)]:
            warn(f"{method} cannot listen to a stream, so it is not scored on {listed(live)}.")


@functools.lru_cache(maxsize=1)
def _opened(model: Model) -> AtRate:
    if model.files is None:
        return untrained_in(model.band, model.method, model.array, model.settings)
    stored = from_files(model.files, model.method, model.method)
    return stored_in(model.band, stored, model.array.speed_of_sound_m_s)


def heard(model: Model, clip: Clip, sources: int, is_live: bool) -> Estimated:
    """With the digits that are printed, so that the printed table gets the same scores."""
    assert clip.audio is not None
    # Faults were warned of when the case was planned.
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        recording = clip.audio.open()
        if model.order:
            recording = recording.in_order(model.order)
        localizer, band = model.at_rate(recording.rate_hz)
        if not (isinstance(model.method, OwnMethod) or localizer in _WARM):
            warm_up(localizer.on_device(model.device), sources)
            _WARM.add(localizer)
        started_s = _processor_s()
        run = tracks_of_stream if is_live else tracks_of_file
        found, monitor = run(localizer.on_device(model.device), recording, sources, band)
    is_shown = ~np.isnan(found.azimuth_deg) | (np.arange(found.time_s.shape[1]) == 0)
    rows = found.rows(is_shown)
    printed = Tracks(*np.round(rows, DECIMALS))._replace(duration_s=rows.duration_s)
    faults = " ".join(dict.fromkeys(each.kind for each in monitor.findings))
    return Estimated(printed, faults, _processor_s() - started_s)


def _processor_s() -> float:
    """With that of the programs which a method has run."""
    return time.process_time() + os.times().children_user + os.times().children_system


def each_alone(
    model: Model, case: CaseData, windows: LabelledWindows, grid_deg: np.ndarray
) -> list[Estimated]:
    """Of these windows of the case. A method that is not trained chooses from the case's grid."""
    localizer, _ = model.at_rate(SAMPLE_RATE_HZ)
    localizer = localizer if localizer.is_trained else _on_grid(localizer, grid_deg)
    localizer.on_device(model.device)
    started_s = _processor_s()
    if localizer.is_thread_safe:
        with ThreadPoolExecutor(threads_each(1)) as threads:
            found = Tracks.join(threads.map(localizer.estimate, windows.blocks()))
    else:
        found = localizer.locate(windows)
    clip_frames = len(windows.frames) // len(case.clips)
    step_s = np.full(len(windows), HOP / SAMPLE_RATE_HZ)
    found = found._replace(time_s=centre_s(windows.starts % clip_frames), duration_s=step_s)
    edges = np.searchsorted(windows.clip, np.arange(len(case.clips) + 1))
    each_s = (_processor_s() - started_s) / len(case.clips)
    return [Estimated(found.rows(slice(*span)), "", each_s, True) for span in pairwise(edges)]


def _on_grid(localizer: Localizer, grid_deg: np.ndarray) -> Localizer:
    other = type(localizer)(grid_deg, localizer.array, localizer.settings)
    other.load_weights(localizer.weights())
    return other
