"""What a method that hears audio learns from, and what is held out of that."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.core.tracks.table import NO_TRACKS, Tracks
from vaessl.core.tracks.truth import Truth, still_rows
from vaessl.engine.spectra.stft import HOP, WINDOW_FRAMES, WINDOW_SAMPLES
from vaessl.engine.spectra.windows import LabelledWindows
from vaessl.experiments.datasets.cases import CaseData, Clip, Excerpt
from vaessl.methods.splits import VALIDATION_SHARE

# Frames that lie further apart than this, or further from an end, leave something unlabelled.
_GAP_S = 0.3


def excerpts_of(case: CaseData) -> tuple[Excerpt, ...]:
    """In the order of their content, so that no name has an effect. Copies count once."""
    clips = sorted(case.clips, key=lambda clip: clip.key)
    if case.role == "unlabelled":
        whole_files = {clip.key: Excerpt(clip, 0, clip.seconds) for clip in clips}
        return tuple(map(without_labels, whole_files.values()))
    return tuple(excerpt for clip in clips for excerpt in _labelled_parts(clip))


def without_labels(excerpt: Excerpt) -> Excerpt:
    return excerpt._replace(clip=excerpt.clip._replace(truth=Truth()))


def _labelled_parts(clip: Clip) -> Iterator[Excerpt]:
    still, frames = clip.truth
    for row in range(len(still.time_s)):
        own = still.rows([row])
        start_s, stop_s = own.time_s + own.duration_s / 2 * [-1, 1]
        yield Excerpt(clip._replace(truth=Truth(own)), max(float(start_s), 0), float(stop_s))
    if frames is not None and len(time_s := frames.time_s[:, 0]):
        step_s = float(np.median(np.diff(time_s))) if len(time_s) > 1 else 0
        for run in np.split(time_s, np.flatnonzero(np.diff(time_s) > step_s + _GAP_S) + 1):
            start_s, stop_s = float(run[0] - step_s / 2), float(run[-1] + step_s / 2)
            stop_s = clip.seconds if stop_s > clip.seconds - _GAP_S else stop_s
            yield _part(clip, start_s * (start_s > _GAP_S), stop_s)


def _part(clip: Clip, start_s: float, stop_s: float) -> Excerpt:
    """Of a clip with frames, or with one still row."""
    still, frames = clip.truth
    if frames is None:
        truth = Truth(still_rows(still.azimuth_deg, still.elevation_deg, start_s, stop_s))
    else:
        span = np.searchsorted(frames.time_s[:, 0], [start_s, stop_s + 1e-6])
        truth = Truth(frames=frames.rows(slice(*span)))
    return Excerpt(clip._replace(truth=truth), start_s, stop_s)


def hold_out_excerpts(
    excerpts: Sequence[Excerpt],
) -> tuple[tuple[Excerpt, ...], tuple[Excerpt, ...]]:
    """As windows are split, with all moving sources taken for one more direction."""
    by_direction = defaultdict(list)
    for excerpt in excerpts:
        by_direction[tuple(excerpt.clip.truth.still.azimuth_deg)].append(excerpt)
    kept, held = list[Excerpt](), list[Excerpt]()
    for own in by_direction.values():
        if len(keys := sorted({excerpt.clip.key for excerpt in own})) > 1:
            last = keys[max(round(len(keys) * VALIDATION_SHARE), 1) - 1]
            for excerpt in own:
                (held if excerpt.clip.key <= last else kept).append(excerpt)
            continue
        left_s = (1 - VALIDATION_SHARE) * sum(stop_s - start_s for _, start_s, stop_s in own)
        for clip, start_s, stop_s in own:
            cut_s = float(np.clip(start_s + left_s, start_s, stop_s))
            kept += [_part(clip, start_s, cut_s)] * (cut_s - start_s > _GAP_S / 10)
            held += [_part(clip, cut_s, stop_s)] * (stop_s - cut_s > _GAP_S / 10)
            left_s -= stop_s - start_s
    return tuple(kept), tuple(held)


def clips_of(excerpts: Iterable[Excerpt]) -> tuple[Clip, ...]:
    """To be scored in these excerpts alone."""
    by_name = defaultdict(list)
    for excerpt in excerpts:
        by_name[excerpt.name].append(excerpt.clip)

    def joined(parts: list[Clip]) -> Clip:
        frames = [part.truth.frames for part in parts if part.truth.frames is not None]
        still = Tracks.join([NO_TRACKS, *(part.truth.still for part in parts)])
        return parts[0]._replace(truth=Truth(still, Tracks.join(frames) if frames else None))

    return tuple(map(joined, by_name.values()))


def excerpts_at(case: CaseData, windows: LabelledWindows) -> Iterator[Excerpt]:
    """Just the audio of these windows of the case. Those that overlap make one excerpt."""
    clips = {clip.key: clip for clip in case.clips}
    firsts = np.cumsum([0] + [stop - start for _, start, stop in case.spans])
    span = np.searchsorted(firsts, windows.starts, "right") - 1
    is_new = np.diff(span) | (np.diff(windows.azimuth_deg) != 0)
    is_new |= np.diff(windows.starts) > WINDOW_FRAMES
    for run in np.split(np.arange(len(span)), np.flatnonzero(is_new) + 1) if windows else ():
        key, start, _ = case.spans[span[first := run[0]]]
        frames = windows.starts[run[[0, -1]]] - firsts[span[first]] + start
        times_s = ((frames * HOP + [0, WINDOW_SAMPLES]) / SAMPLE_RATE_HZ).tolist()
        row = still_rows(windows.azimuth_deg[first], windows.elevation_deg[first], *times_s)
        yield Excerpt(clips[key]._replace(truth=Truth(row)), *times_s)
