"""The array from above, with the directions that were heard."""

import numpy as np
from matplotlib.figure import Figure

from vaessl.checks.delays import MeasuredDelays
from vaessl.core import angles
from vaessl.core.drawing import plain

_HEARD_RING, _LABEL_RING = 1.7, 2.1


def array_figure(delays: MeasuredDelays, channels: tuple[int, ...]) -> Figure:
    figure = Figure((6.4, 6.8), layout="constrained")
    axes, points_mm = figure.add_subplot(), 1000 * delays.array.centred_m[:, :2]
    radius_mm = np.linalg.norm(points_mm, axis=1).max()

    def ring(azimuth_deg: np.ndarray, share: float) -> np.ndarray:
        return share * radius_mm * angles.direction(azimuth_deg)[:, :2].T

    axes.plot(*ring(np.arange(361.0), _HEARD_RING), color="0.85", linewidth=0.8, zorder=0)
    marks = angles.wrap(np.arange(0, 360, 45))
    for mark, (x, y) in zip(marks, ring(marks, 2.4).T, strict=True):
        axes.text(x, y, f"{mark:g}°".replace("-", "−"), color="0.4", ha="center", va="center")
    axes.scatter(
        points_mm[:, 0], points_mm[:, 1], s=260, c="0.15", label="microphone, with its channel"
    )
    for x, y in np.unique(points_mm, axis=0):  # Some may stand above others.
        numbers = np.array(channels)[(points_mm == [x, y]).all(axis=1)]
        axes.text(x, y, ",".join(map(str, numbers)), color="w", ha="center", va="center", size=8)
    found = ring(delays.azimuths_deg(), _HEARD_RING)
    axes.scatter(found[0], found[1], s=40, c="C1", alpha=0.6, label="heard")
    if delays.is_labelled.any():
        stated = ring(delays.labels_deg, _LABEL_RING)
        axes.plot(*np.stack([found, stated], axis=1), color="C0", linewidth=0.7)
        axes.scatter(stated[0], stated[1], s=40, c="C0", marker="x", label="labelled")
    reach = (-2.65 * radius_mm, 2.65 * radius_mm)
    axes.set(xlim=reach, ylim=reach, xlabel="x (mm)", ylabel="y (mm)", aspect="equal")
    axes.set_title(plain(f"{delays.array}, from above"), fontsize=11)
    figure.legend(loc="outside lower center", ncols=3, markerscale=0.7)
    return figure
