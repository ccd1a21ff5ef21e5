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
from vaessl.engine.spectra.stft import FREQUENCIES_HZ, WINDOW_FRAMES
from vaessl.engine.spectra.windows import LabelledWindows
from vaessl.methods.base import Localizer
from vaessl.methods.circular.calibration.description import CalibrationReport

_DIRECTIONS_DRAWN, _POINTS_DRAWN = 5, 600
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


def decoder_figure(localizer: Localizer, windows: LabelledWindows) -> Figure:
    """The phase of the first two microphones at a few directions and, of an autoencoder, its z."""
    picks = np.linspace(0, len(localizer.grid_deg) - 1, 2 * _DIRECTIONS_DRAWN + 1)[1::2].round()
    shown_deg = np.unique(localizer.grid_deg[picks.astype(int)])
    loudness = windows.sums(windows.frames.power()[:, None])[:, 0]
    loudest = [np.argmax(loudness * (windows.azimuth_deg == deg)) for deg in shown_deg]
    real = windows.select(np.array(loudest))
    delays_s = localizer.array.tdoas_s([(0, 1)], shown_deg)[:, None, :, None]
    free = np.angle(np.exp(2j * np.pi * delays_s * FREQUENCIES_HZ)).repeat(WINDOW_FRAMES, axis=1)
    rows = {"real": real.gather().phase, "reconstructed": None}
    rows |= {"generated": localizer.generate(shown_deg), "free field": free}
    figure = Figure((11, 6), layout="constrained")
    left: Any = figure
    if coded := localizer.encode_and_decode(real):
        left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=[3, 2]).flat
        rows["reconstructed"] = coded[1]
        _draw_latent_space(right.add_subplot(), localizer, windows)
    phases = {name: phase for name, phase in rows.items() if phase is not None}
    panels = left.subplots(len(phases), len(shown_deg), sharex=True, sharey=True, squeeze=False)
    style = {"extent": (0, WINDOW_FRAMES, 0, 8), "aspect": "auto", "clim": (-np.pi, np.pi)}
    for row, (name, phase) in zip(panels, phases.items(), strict=True):
        row[0].set_ylabel(f"{name}\n(kHz)")
        for axes, own in zip(row, phase[:, :, 0].astype(float), strict=True):
            image = axes.imshow(own.T, "twilight", origin="lower", interpolation="none", **style)
    for top, bottom, deg in zip(panels[0], panels[-1], shown_deg, strict=True):
        top.set_title(f"{deg:g}°".replace("-", "−"), fontsize=10)
        bottom.set_xlabel("frame")
    left.colorbar(image, ax=panels, label="phase of the first two microphones (rad)", aspect=40)
    return figure


def _draw_latent_space(axes: Axes, localizer: Localizer, windows: LabelledWindows) -> None:
    some = windows.select(np.arange(0, len(windows), 1 + len(windows) // _POINTS_DRAWN))
    latent, _ = localizer.encode_and_decode(some) or (np.empty((0, 2)), None)
    colours = "turbo" if localizer.array.front_deg is not None else "hsv"
    points = axes.scatter(latent[:, 0], latent[:, 1], 8, some.azimuth_deg, cmap=colours)
    axes.set(title="The mean of z", xlabel="z₁", ylabel="z₂", box_aspect=1)
    axes.figure.colorbar(points, ax=axes, label="true azimuth (°)", location="bottom", aspect=30)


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
