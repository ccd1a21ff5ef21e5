"""`vaessl locate`."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import vaessl
from vaessl.cli import options
from vaessl.cli.console import print_table
from vaessl.errors import warn

if TYPE_CHECKING:
    from vaessl.locating.track import Track

_WINDOW_FIELDS = ("time_s", "azimuth_deg", "confidence")
_MAX_PLOTTED_FILES = 40


def locate(
    model: Annotated[
        str,
        Argument(
            help="pretrained, an MLflow model URI, a model folder, srp-onset, srp-phat or music."
        ),
    ],
    audio: Annotated[list[Path], Argument(help="Audio files, or folders of them.")],
    array: options.Array = None,
    mic_spacing: options.MicSpacing = None,
    channels: options.Channels = None,
    method: options.OwnMethod = None,
    windows: Annotated[bool, Option("--windows", help="List each window in the table.")] = False,
    as_json: options.Json = False,
    csv: Annotated[Path | None, Option(metavar="FILE.csv", help="Write a row a window.")] = None,
    plot: Annotated[Path | None, Option(metavar="FILE.png", help="Draw the tracks.")] = None,
) -> None:
    """Estimate the azimuth of each file and of each of its windows."""
    options.check_output(csv, "--csv", (".csv",))
    options.check_output(plot, "--plot", options.PLOT_SUFFIXES)
    tracks = vaessl.locate(
        model, audio, array=array, mic_spacing_m=mic_spacing, channels=channels, method=method
    )
    if as_json:
        print(json.dumps({"files": [_as_json(track) for track in tracks]}))
    else:
        _print_tracks(tracks, windows)
    if csv:
        from vaessl.reports.formats import to_csv

        header = ("file", *_WINDOW_FIELDS, "file_azimuth_deg", "file_confidence")
        rows = [(t.file, *window, *_whole(t)) for t in tracks for window in _windows(t)]
        csv.write_bytes(to_csv([header, *rows]))
    if plot:
        from vaessl.locating.figure import track_figure

        if len(tracks) > _MAX_PLOTTED_FILES:
            warn(f"{plot}: shows only the first {_MAX_PLOTTED_FILES} files.")
        track_figure(tracks[:_MAX_PLOTTED_FILES]).savefig(plot)


def _rounded(value: float | None) -> float | None:
    return None if value is None or math.isnan(value) else round(float(value), 3) + 0.0


def _whole(track: "Track") -> tuple[float | None, float | None]:
    return _rounded(track.azimuth_deg), _rounded(track.confidence)


def _windows(track: "Track") -> Iterator[tuple[float | None, ...]]:
    for row in zip(track.time_s, track.window_azimuth_deg, track.window_confidence, strict=True):
        yield tuple(map(_rounded, row))


def _as_json(track: "Track") -> dict[str, object]:
    azimuth_deg, confidence = _whole(track)
    windows = [dict(zip(_WINDOW_FIELDS, row, strict=True)) for row in _windows(track)]
    return {
        "file": track.file,
        "azimuth_deg": azimuth_deg,
        "confidence": confidence,
        "windows": windows,
    }


def _print_tracks(tracks: "list[Track]", with_windows: bool) -> None:
    def cells(azimuth_deg: float | None, confidence: float | None) -> list[str]:
        return (
            ["silent", ""] if azimuth_deg is None else [f"{azimuth_deg:z.1f}", f"{confidence:.2f}"]
        )

    rows = []
    for track in tracks:
        rows.append([track.file, *cells(*_whole(track))])
        if with_windows:
            rows += [[f"  at {time_s:.2f} s", *cells(*found)] for time_s, *found in _windows(track)]
    title = "Azimuth runs anticlockwise from +x: for a pair, towards the second microphone."
    print_table(title, ["file", "azimuth (°)", "confidence"], rows)
