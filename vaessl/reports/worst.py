"""Each method's worst files: a figure of the truth and the estimate, and a piece of the audio."""

import io
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vaessl.core import angles
from vaessl.core.conventions import SAMPLE_RATE_HZ
from vaessl.core.digests import file_stamp
from vaessl.core.drawing import plain
from vaessl.core.errors import InputError
from vaessl.experiments.scoring.figures import mark_azimuths
from vaessl.io.audio.reading import open_audio, resample
from vaessl.reports.comparison import Entry

SHOWN = 3
_PLAYED_S = 10
_UNITS = {
    "error_deg": "{:.1f}° off",
    "unanswered_pct": "{:.0f} % missed",
    "file_mae_deg": "{:.1f}° off",
    "mae_deg": "{:.1f}° off by window",
    "file_miss_pct": "{:.0f} % missed",
    "miss_pct": "{:.0f} % missed",
    "false_alarm_pct": "{:.0f} % false alarms",
}
Worst = dict[str, Any]
"""What a run has stored of one such file, with its `case`."""


def worst_files(shown: Sequence[tuple[Entry, Any]], cases: list[str]) -> dict[str, list[Worst]]:
    """By the entry's caption. Each case's worst comes before any case's second."""
    found = {}
    for entry, stored in shown:
        ranked = [
            (place, -file["badness"], case, file)
            for case in cases
            for place, file in enumerate(stored.get("worst", {}).get(case, ()))
        ]
        ranked.sort(key=lambda each: each[:2])
        if ranked:
            found[entry.caption] = [file | {"case": case} for *_, case, file in ranked[:SHOWN]]
    return found


def described(file: Worst) -> str:
    scores = {k: v for k, v in file["scores"].items() if v or k.endswith("_deg")}
    return ", ".join(_UNITS[name].format(value) for name, value in scores.items())


def worst_figure(worst: dict[str, list[Worst]]) -> Figure:
    figure = Figure((11, 1.9 * len(worst) + 0.7), layout="constrained")
    panels = figure.subplots(len(worst), max(map(len, worst.values())), squeeze=False)
    for row, (caption, files) in zip(panels, worst.items(), strict=True):
        row[0].set_ylabel(plain(caption).replace(" ", "\n"), fontsize=8)
        for axes, file in zip(row, files, strict=False):
            _draw(axes, file)
    figure.supxlabel("time (s)", fontsize=10)
    figure.supylabel("azimuth (°)", fontsize=10)
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside right upper", fontsize=8)
    return figure


def _draw(axes: Axes, file: Worst) -> None:
    """Each estimate lies within 180° of the truth of its time, so no seam parts the two."""
    still, found = np.reshape(file["still"], (-1, 3)), np.reshape(file["found"], (-1, 2))
    true = np.insert(np.reshape(file["true"], (-1, 2)), 1, 0, axis=1)
    time_s, duration_s, true_deg = np.vstack([still, true]).T
    found_s, found_deg = found.T
    if len(true_deg):
        true_deg = (middle_deg := angles.mean(true_deg)) + angles.turn(middle_deg, true_deg)
        apart_s = (abs(found_s[:, None] - time_s) - duration_s / 2).clip(0).round(1)
        nearest = np.lexsort((angles.distance(found_deg[:, None], true_deg), apart_s))[:, 0]
        found_deg = true_deg[nearest] + angles.turn(true_deg[nearest], found_deg)
    for ends_s, deg in zip(still[:, :1] + still[:, 1:2] * [-0.5, 0.5], true_deg, strict=False):
        axes.plot(ends_s, [deg] * 2, "0.7", linewidth=4)
    moving = time_s[len(still) :], true_deg[len(still) :]
    axes.plot(*moving, "s", color="0.7", markersize=3, label="truth")
    axes.plot(found_s, found_deg, "C3.", markersize=3, label="estimate")
    mark_azimuths(axes.yaxis)
    axes.set_title(plain(f"{Path(file['file']).name[-40:]}\n{described(file)}"), fontsize=8)
    axes.tick_params(labelsize=8)
    low, high = axes.get_ylim()  # An error of a degree must not fill the panel.
    axes.set_ylim(min(low, (low + high) / 2 - 10), max(high, (low + high) / 2 + 10))


def played(file: Worst) -> tuple[bytes, float] | None:
    """The first channel around the worst moment, as FLAC, and its start; if the file is at hand."""
    if not file["audio"]:
        return None
    path, start_s = Path(file["audio"][0]), max(file["at_s"] - _PLAYED_S / 2, 0)
    with suppress(OSError, InputError):
        if path.is_file() and file_stamp(path) == file["audio"][1]:
            samples = np.concatenate(list(_piece(path, round(start_s * SAMPLE_RATE_HZ))))
            louder = 0.9 * samples / max(abs(samples).max(initial=0), 1e-9)
            soundfile.write(flac := io.BytesIO(), louder, SAMPLE_RATE_HZ, format="FLAC")
            return flac.getvalue(), start_s
    return None


def _piece(path: Path, first: int) -> Iterator[np.ndarray]:
    with open_audio(path) as audio:
        for block in resample((block[:, :1] for block in audio.blocks), audio.rate_hz):
            yield block[max(first, 0) : first + _PLAYED_S * SAMPLE_RATE_HZ]
            if (first := first - len(block)) <= -_PLAYED_S * SAMPLE_RATE_HZ:
                return
