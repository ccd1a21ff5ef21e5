"""Tracks, drawn over time."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

from vaessl.drawing import plain
from vaessl.engine.track import Track

_NAMED_SOURCES = 8


def track_figure(tracks: Sequence[Track]) -> Figure:
    figure = Figure((9, 0.8 + 2.2 * len(tracks)), layout="constrained")
    panels = figure.subplots(len(tracks), squeeze=False)[:, 0]
    widest = [abs(source.azimuth_deg) for track in tracks for source in track.sources]
    is_round = (
        any((abs(t.window_azimuth_deg) > 90).any() for t in tracks) or max(widest, default=0) > 90
    )
    reach = 180 if is_round else 90
    for axes, track in zip(panels, tracks, strict=True):
        dots = (_draw_several if track.window_sources else _draw_one)(axes, track)
        title = plain(Path(track.file).name) + (" (silent)" if track.azimuth_deg is None else "")
        ticks = range(-reach, reach + 1, reach // 2)
        axes.set(
            title=title, ylabel="azimuth (°)", ylim=(-1.06 * reach, 1.06 * reach), yticks=ticks
        )
        axes.set_xlim(0, track.time_s[-1] + track.time_s[0])
    panels[-1].set_xlabel("time (s)")
    if dots:
        figure.colorbar(dots, ax=panels, label="confidence")
    return figure


def _draw_one(axes: Axes, track: Track) -> PathCollection:
    if track.azimuth_deg is not None:
        axes.axhline(track.azimuth_deg, color="grey", linewidth=0.8, zorder=0)
    time_s, deg, is_behind = (
        track.time_s,
        track.window_azimuth_deg,
        track.window_steady & (not track.steady),
    )
    if is_behind.any():
        axes.scatter(time_s[is_behind], deg[is_behind], 6, "silver", marker="_", label="steady")
        axes.legend(loc="upper right", fontsize=8)
    confidence = track.window_confidence[~is_behind]
    return axes.scatter(time_s[~is_behind], deg[~is_behind], 14, confidence, vmin=0, vmax=1)


def _draw_several(axes: Axes, track: Track) -> None:
    """A colour a source, and a larger dot for a higher confidence."""
    dots = defaultdict(list)
    for time_s, sources in zip(track.time_s, track.window_sources, strict=True):
        for source in sources:
            dots[source.id].append((time_s, source.azimuth_deg, 2 + 14 * source.confidence))
    named = {
        s.id: f"source {s.id}: {s.heard_s:.1f} s{', steady' * s.steady}"
        for s in track.sources[:_NAMED_SOURCES]
    }
    for number, own in sorted(dots.items()):
        axes.scatter(
            *zip(*own, strict=True),
            label=named.get(number),
            color=None if number in named else "silver",
        )
    if named:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)
