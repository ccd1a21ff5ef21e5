"""Where the sounds that `suggest` has heard lie round the array."""

import numpy as np
from matplotlib.figure import Figure

from vaessl.core import angles
from vaessl.core.array import Array
from vaessl.methods.locating.solos import Solo


def places_figure(
    array: Array,
    heard: list[Solo],
    labelled: list[Solo],
    chosen: list[Solo],
    unheard_deg: list[tuple[float, float]],
) -> Figure:
    figure = Figure((7.4, 5.2), layout="constrained")
    axes = figure.add_subplot(projection="polar")
    kinds = (
        ("heard", heard, 0.88, "C7."),
        ("labelled", labelled, 1, "C2s"),
        ("to label", chosen, 1, "C1o"),
    )
    for name, solos, radius, style in kinds:
        if turns := [np.radians(solo.azimuth_deg) for solo in solos]:
            axes.plot(turns, [radius] * len(turns), style, label=name)
    for number, solo in enumerate(chosen, 1):
        axes.text(np.radians(solo.azimuth_deg), 1.13, str(number), ha="center", va="center")
    for number, (start, end) in enumerate(unheard_deg):
        turns = np.radians(start + np.linspace(8, (end - start - 1) % 360 - 7)).tolist()
        axes.fill_between(turns, 0.5, 1.25, color="0.92", label=None if number else "none heard")
    x, y, _ = 0.3 * array.centred_m.T / max(np.hypot(*array.centred_m.T[:2]).max(), 1e-9)
    axes.plot(np.arctan2(y, x), np.hypot(x, y), "ko", markersize=4, label="microphones")
    for channel, turn, radius in zip(array.numbers, np.arctan2(y, x), np.hypot(x, y), strict=True):
        axes.text(turn, radius + 0.09, str(channel), ha="center", va="center", fontsize=8)
    ticks = np.arange(0, 360, 45)
    axes.set_xticks(
        np.radians(ticks), [f"{deg:g}°".replace("-", "−") for deg in angles.wrap(ticks)]
    )
    axes.set(ylim=(0, 1.25), yticks=[])
    figure.legend(loc="outside right upper")
    return figure
