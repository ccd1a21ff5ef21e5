"""Tracks, drawn over time."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

from vaessl.core.drawing import plain
from vaessl.methods.locating.offline import Track

_NAMED_SOURCES = 8


def track_figure(tracks: Sequence[Track]) -> Figure:
    """A row for each track: its azimuths and, if there are any, its elevations."""
    elevations = np.concatenate([track.window_elevation_deg for track in tracks])
    angles = ["azimuth", "elevation"][: 1 + np.isfinite(elevations).any()]
    figure = Figure((6 + 3 * len(angles), 0.8 + 2.2 * len(tracks)), layout="constrained")
    panels = figure.subplots(len(tracks), len(angles), squeeze=False)
    widest = [abs(source.azimuth_deg) for track in tracks for source in track.sources]
    is_round = (
        any((abs(t.window_azimuth_deg) > 90).any() for t in tracks) or max(widest, default=0) > 90
    )
    ticks = {
        "azimuth": range(-180, 181, 90) if is_round else range(-90, 91, 45),
        "elevation": range(-90, 91, 45) if (elevations < 0).any() else range(0, 91, 30),
    }
    for row, track in zip(panels, tracks, strict=True):
        title = plain(Path(track.file).name) + (" (silent)" if track.azimuth_deg is None else "")
        for axes, angle in zip(row, angles, strict=True):
            dots = (_draw_several if track.window_sources else _draw_one)(axes, track, angle)
            margin = 0.03 * np.ptp(own := ticks[angle])
            axes.set(ylabel=f"{angle} (°)", ylim=(own[0] - margin, own[-1] + margin), yticks=own)
            axes.set_xlim(0, track.time_s[-1] + track.time_s[0] or 1)
        row[0].set_title(title)
        if row[-1].get_legend_handles_labels()[0]:
            beside = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if track.sources else {}
            row[-1].legend(fontsize=8, **beside)
    for axes in panels[-1]:
        axes.set_xlabel("time (s)")
    if dots:
        figure.colorbar(dots, ax=panels, label="confidence")
    return figure


def _draw_one(axes: Axes, track: Track, angle: str) -> PathCollection:
    if (whole_deg := getattr(track, f"{angle}_deg")) is not None:
        axes.axhline(whole_deg, color="grey", linewidth=0.8, zorder=0)
    time_s, deg = track.time_s, getattr(track, f"window_{angle}_deg")
    if (is_behind := track.window_steady & (not track.steady)).any():
        axes.scatter(time_s[is_behind], deg[is_behind], 6, "silver", marker="_", label="steady")
    confidence = np.nan_to_num(track.window_confidence[~is_behind], nan=1)
    return axes.scatter(time_s[~is_behind], deg[~is_behind], 14, confidence, vmin=0, vmax=1)


def _draw_several(axes: Axes, track: Track, angle: str) -> None:
    """A colour a source, and a larger dot for a higher confidence."""
    dots = defaultdict(list)
    for time_s, sources in zip(track.time_s, track.window_sources, strict=True):
        for source in sources:
            deg = getattr(source, f"{angle}_deg")
            dots[source.id].append((time_s, deg, 2 + 14 * np.nan_to_num(source.confidence, nan=1)))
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
