"""Figures of one run."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from vaessl.drawing import plain
from vaessl.features.stft import FREQUENCIES_HZ
from vaessl.geometry import angles
from vaessl.geometry.array import Array


def draw_confusion(axes: Axes, histograms: np.ndarray, grid_deg: np.ndarray) -> Any:
    unrolled = angles.unroll(grid_deg)
    order = np.argsort(unrolled)
    shares, places = histograms[np.ix_(order, order)].T, unrolled[order]
    mesh = axes.pcolormesh(places, places, shares, vmin=0, vmax=1, cmap="viridis")
    axes.plot(places[[0, -1]], places[[0, -1]], "w--", linewidth=0.6)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 1.5, 3, 4.5, 6, 9, 10]))
        axis.set_major_formatter(lambda degrees, _: f"{angles.wrap(degrees):g}".replace("-", "−"))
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
    real: np.ndarray, generated: np.ndarray, grid_deg: np.ndarray, array: Array
) -> Figure:
    """Both arrays have shape (DOAs, frames, bins); the frames of a DOA are drawn side by side."""
    figure = Figure((10, 6.5), layout="constrained")
    panels = figure.subplots(2, sharex=True, sharey=True)
    doas, frames, _ = real.shape
    position = np.linspace(-0.5, doas - 0.5, 1000)
    tdoa_s = array.tdoas_s([(0, 1)], np.interp(position, np.arange(doas), grid_deg))[:, 0]
    wrap_khz = 1 / (2000 * np.maximum(np.abs(tdoa_s), 1e-9))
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
        axes.plot(position, wrap_khz, "g--", label="phase wrap: the delay is half a period")
        axes.set(
            title=f"{title} RTF phase of the first two microphones",
            ylabel="frequency (kHz)",
            ylim=extent[2:],
        )
    ticks = np.arange(0, doas, max(doas // 12, 1))
    panels[1].set_xticks(ticks, [f"{degrees:g}" for degrees in grid_deg[ticks]])
    panels[1].set_xlabel(f"DOA (°), {frames} frames each")
    panels[1].legend(loc="lower center")
    figure.colorbar(image, ax=panels, label="phase (rad)")
    return figure
