"""Tracks, drawn over time."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from vaessl.drawing import plain
from vaessl.locating.track import Track


def track_figure(tracks: Sequence[Track]) -> Figure:
    figure = Figure((9, 0.8 + 2.2 * len(tracks)), layout="constrained")
    panels = figure.subplots(len(tracks), squeeze=False)[:, 0]
    reach = 180 if any((abs(track.window_azimuth_deg) > 90).any() for track in tracks) else 90
    for axes, track in zip(panels, tracks, strict=True):
        dots = axes.scatter(
            track.time_s, track.window_azimuth_deg, 14, track.window_confidence, vmin=0, vmax=1
        )
        if track.azimuth_deg is not None:
            axes.axhline(track.azimuth_deg, color="grey", linewidth=0.8, zorder=0)
        title = plain(Path(track.file).name) + (" (silent)" if track.azimuth_deg is None else "")
        ticks = range(-reach, reach + 1, reach // 2)
        axes.set(
            title=title, ylabel="azimuth (°)", ylim=(-1.06 * reach, 1.06 * reach), yticks=ticks
        )
        axes.set_xlim(0, track.time_s[-1] + track.time_s[0])
    panels[-1].set_xlabel("time (s)")
    figure.colorbar(dots, ax=panels, label="confidence")
    return figure
