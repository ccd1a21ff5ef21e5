"""Figures of one run."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.core.drawing import plain
from vaessl.engine.spectra.stft import FREQUENCIES_HZ
from vaessl.methods.circular.calibration.description import CalibrationReport

Panel = tuple[str, np.ndarray, np.ndarray]
"""A title, a histogram of estimates for each true DOA, and those DOAs."""


def confusions_figure(
    panels: Sequence[Panel], columns: int, title: str = "", rows: Sequence[str] = ()
) -> Figure:
    """Its margins are stated, since a search for them takes longer than all of the drawing."""
    count, side = -(-len(panels) // columns), 2.1 if len(panels) > 1 else 3.8
    left, top = 1.35 if rows else 0.85, 0.65 if title else 0.35
    width, height = side * columns + left + 1, side * count + top + 0.6
    figure, bottom = Figure((width, height)), 0.6 / height
    margins = {"left": left / width, "right": 1 - 1 / width, "top": 1 - top / height}
    places = figure.add_gridspec(count, columns, bottom=bottom, hspace=0.2, wspace=0.12, **margins)
    for number, (name, histograms, grid_deg) in enumerate(panels):
        mesh = _draw_confusion(axes := figure.add_subplot(places[number]), histograms, grid_deg)
        axes.set_title(plain(name), fontsize=10, y=1)
        axes.tick_params(labelsize=8)
        axes.xaxis.set_visible(number + columns >= len(panels))
        axes.yaxis.set_visible(number % columns == 0)
    for axes, name in zip(figure.axes[::columns], rows, strict=False):
        axes.set_ylabel(textwrap.fill(plain(name), 28, max_lines=4), fontsize=8)
    figure.suptitle(plain(title), y=1 - 0.1 / height, fontsize=11, wrap=True)
    figure.supxlabel("true DOA (°)", y=0.08 / height, fontsize=10)
    figure.supylabel("estimated DOA (°)", x=0.08 / width, fontsize=10)
    bar = figure.add_axes((1 - 0.85 / width, bottom, 0.12 / width, margins["top"] - bottom))
    figure.colorbar(mesh, bar, label="share of the true DOA's windows")
    return figure


def _draw_confusion(axes: Axes, histograms: np.ndarray, grid_deg: np.ndarray) -> Any:
    unrolled = angles.unroll(grid_deg)
    order = np.argsort(unrolled)
    shares, places = histograms[np.ix_(order, order)].T, unrolled[order]
    # As one image, since a PDF would show the seams of a mesh.
    padded = np.pad(places, 1, "reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2 if len(places) > 1 else places + np.array([-1, 1])
    mesh = axes.pcolorfast(edges, edges, shares, vmin=0, vmax=1, cmap="viridis")
    axes.plot(places[[0, -1]], places[[0, -1]], "w--", linewidth=0.6)
    for axis in (axes.xaxis, axes.yaxis):
        mark_azimuths(axis)
    axes.set_aspect("equal")
    return mesh


def mark_azimuths(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(5, steps=[1, 1.5, 3, 4.5, 6, 9, 10], integer=True))
    axis.set_major_formatter(lambda degrees, _: f"{angles.wrap(degrees):g}".replace("-", "−"))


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


def response_figure(found: CalibrationReport, array: Array) -> Figure:
    """The learned delays beside the stated ones, for the pairs that depart from them most."""
    figure = Figure((12, 3.8), layout="constrained")
    delays, phases, errors = figure.subplots(1, 3, sharex=True)
    arc_deg, turns = array.arc_deg, 2 * np.pi * FREQUENCIES_HZ
    stated_us = 1e6 * array.tdoas_s(array.pairs, arc_deg)
    learned_us = stated_us + 1e6 * found.departure @ turns / (turns @ turns)
    shown = np.argsort(-np.abs(found.departure).mean(axis=(0, 2)), kind="stable")[:3]
    names = [" and ".join(str(array.numbers[m]) for m in array.pairs[pair]) for pair in shown]
    for colour, (pair, name) in enumerate(zip(shown, names, strict=True)):
        delays.plot(arc_deg, learned_us[:, pair], f"C{colour}", label=f"channels {name}")
        delays.plot(arc_deg, stated_us[:, pair], f"C{colour}--", linewidth=1)
    delays.set(title="Learned (solid) and stated (dashed)", ylabel="TDOA (µs)")
    delays.legend(fontsize=8)
    departure = found.departure[:, shown[0]].T
    most = max(float(np.abs(departure).max()), 0.1)
    mesh = phases.pcolormesh(
        arc_deg, FREQUENCIES_HZ / 1000, departure, cmap="RdBu_r", clim=(-most, most)
    )
    phases.set(title=f"Learned less stated, channels {names[0]}", ylabel="frequency (kHz)")
    figure.colorbar(mesh, label="phase (rad)")
    heard_deg = arc_deg[0] + (found.heard_deg - arc_deg[0]) % 360
    errors.plot(arc_deg, found.azimuth_error_deg)
    errors.plot(heard_deg, 0 * heard_deg, "k|", markersize=20, label="a source was heard")
    errors.set(title="Uncertainty of the azimuth", ylabel="standard deviation (°)")
    errors.set_ylim(0, np.clip(1.2 * found.azimuth_error_deg.max(), 5, 20))
    errors.legend(fontsize=8, loc="upper center", markerscale=0.5)
    mark_azimuths(delays.xaxis)
    figure.supxlabel("azimuth (°)", fontsize=10)
    return figure
