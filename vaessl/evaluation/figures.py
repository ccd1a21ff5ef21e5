"""Figures of one run or one recording."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vaessl.acoustics.conventions import SPEED_OF_SOUND_M_S
from vaessl.features.frames import FREQUENCIES_HZ
from vaessl.methods.track import Track


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()


def plain(text: str) -> str:
    """Users' names are text, not matplotlib's mathematics."""
    return text.replace("$", r"\$")


def draw_confusion(axes: Axes, histograms: np.ndarray, grid_deg: np.ndarray) -> Any:
    mesh = axes.pcolormesh(grid_deg, grid_deg, histograms.T, vmin=0, vmax=1, cmap="viridis")
    axes.plot(grid_deg[[0, -1]], grid_deg[[0, -1]], "w--", linewidth=0.6)
    axes.set_aspect("equal")
    return mesh


def confusion_figure(histograms: np.ndarray, grid_deg: np.ndarray, title: str) -> Figure:
    figure = Figure((5.4, 4.5))
    axes = figure.add_axes((0.14, 0.11, 0.66, 0.8))
    mesh = draw_confusion(axes, histograms, grid_deg)
    axes.set(xlabel="true DOA (°)", ylabel="estimated DOA (°)")
    axes.set_title(plain(title), fontsize=10)
    figure.colorbar(
        mesh, figure.add_axes((0.83, 0.11, 0.03, 0.8)), label="share of the true DOA's windows"
    )
    return figure


def phase_figure(
    real: np.ndarray, generated: np.ndarray, grid_deg: np.ndarray, mic_spacing_m: float
) -> Figure:
    """Both arrays have shape (DOAs, frames, bins); the frames of a DOA are drawn side by side."""
    figure = Figure((10, 6.5), layout="constrained")
    panels = figure.subplots(2, sharex=True, sharey=True)
    doas, frames, _ = real.shape
    position = np.linspace(-0.5, doas - 0.5, 1000)
    sine = np.abs(np.sin(np.radians(np.interp(position, np.arange(doas), grid_deg))))
    wrap_khz = SPEED_OF_SOUND_M_S / (2000 * mic_spacing_m * np.maximum(sine, 1e-6))
    extent = (-0.5, doas - 0.5, FREQUENCIES_HZ[0] / 1000, FREQUENCIES_HZ[-1] / 1000)
    for axes, phase, title in zip(panels, (real, generated), ("Real", "Generated"), strict=True):
        columns = phase.reshape(doas * frames, -1).T.astype(float)
        image = axes.imshow(
            columns,
            "twilight_shifted",
            origin="lower",
            extent=extent,
            aspect="auto",
            interpolation="nearest",
        )
        image.set_clim(-np.pi, np.pi)
        axes.plot(position, wrap_khz, "g--", label="phase wrap, f = c / (2 d |sin θ|)")
        axes.set(title=f"{title} RTF phase", ylabel="frequency (kHz)", ylim=extent[2:])
    ticks = np.arange(0, doas, max(doas // 12, 1))
    panels[1].set_xticks(ticks, [f"{degrees:g}" for degrees in grid_deg[ticks]])
    panels[1].set_xlabel(f"DOA (°), {frames} frames each")
    panels[1].legend(loc="lower center")
    figure.colorbar(image, ax=panels, label="phase (rad)")
    return figure


def track_figure(tracks: Sequence[Track]) -> Figure:
    figure = Figure((9, 0.8 + 2.2 * len(tracks)), layout="constrained")
    panels = figure.subplots(len(tracks), squeeze=False)[:, 0]
    for axes, track in zip(panels, tracks, strict=True):
        dots = axes.scatter(
            track.time_s, track.window_azimuth_deg, 14, track.window_confidence, vmin=0, vmax=1
        )
        if track.azimuth_deg is not None:
            axes.axhline(track.azimuth_deg, color="grey", linewidth=0.8, zorder=0)
        title = plain(Path(track.file).name) + (" (silent)" if track.azimuth_deg is None else "")
        axes.set(title=title, ylabel="azimuth (°)", ylim=(-95, 95), yticks=range(-90, 91, 45))
        axes.set_xlim(0, track.time_s[-1] + track.time_s[0])
    panels[-1].set_xlabel("time (s)")
    figure.colorbar(dots, ax=panels, label="confidence")
    return figure
