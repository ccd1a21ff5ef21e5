"""`vaessl locate`."""

import itertools
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import vaessl
from vaessl.cli import options
from vaessl.cli.console import print_table, stray_output_diverted
from vaessl.cli.windows import WINDOW_FIELDS, rounded, source_json, window_json
from vaessl.errors import InputError, warn

if TYPE_CHECKING:
    from vaessl.engine.track import Track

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
    band: options.Band = None,
    speed_of_sound: options.SpeedOfSound = None,
    method: options.OwnMethod = None,
    sources: options.Sources = 1,
    windows: Annotated[bool, Option("--windows", help="List each window in the table.")] = False,
    as_json: options.Json = False,
    csv: Annotated[Path | None, Option(metavar="FILE.csv", help="Write a row a window.")] = None,
    plot: Annotated[Path | None, Option(metavar="FILE.png", help="Draw the tracks.")] = None,
    rttm: Annotated[Path | None, Option(metavar="FILE.rttm", help="Write who spoke when.")] = None,
) -> None:
    """Estimate the azimuth of each file and of each of its windows."""
    options.check_output(csv, "--csv", (".csv",))
    options.check_output(plot, "--plot", options.PLOT_SUFFIXES)
    options.check_output(rttm, "--rttm", (".rttm",))
    unusable = None
    try:
        with stray_output_diverted():
            tracks = vaessl.locate(
                model,
                audio,
                array=array,
                mic_spacing_m=mic_spacing,
                channels=channels,
                method=method,
                sources=sources,
                band_hz=band,
                speed_of_sound_m_s=speed_of_sound,
            )
    except InputError as error:
        if not error.tracks:
            raise
        tracks, unusable = list(error.tracks), error
    if as_json:
        print(json.dumps({"files": [_as_json(t, windows=list(_windows(t))) for t in tracks]}))
    else:
        _print_tracks(tracks, windows)
    if csv:
        from vaessl.reports.formats import to_csv

        csv.write_bytes(to_csv(_csv_rows(tracks)))
    if rttm:
        from vaessl.engine.rttm import rttm_lines

        rttm.write_bytes("".join(rttm_lines(tracks)).encode("utf-8", "replace"))
    if plot:
        from vaessl.engine.figure import track_figure

        if len(tracks) > _MAX_PLOTTED_FILES:
            warn(f"{plot}: shows only the first {_MAX_PLOTTED_FILES} files.")
        track_figure(tracks[:_MAX_PLOTTED_FILES]).savefig(plot)
    if unusable:
        raise unusable


def _whole(track: "Track") -> tuple[float | None, float | None]:
    return rounded(track.azimuth_deg), rounded(track.confidence)


def _windows(track: "Track") -> Iterator[dict[str, Any]]:
    rows = zip(track.time_s, track.window_azimuth_deg, track.window_confidence, strict=True)
    return map(
        window_json, rows, track.window_sources or itertools.repeat(None), track.window_steady
    )


def _as_json(track: "Track", **more: Any) -> dict[str, Any]:
    azimuth_deg, confidence = _whole(track)
    sources = [source_json(source, heard_s=source.heard_s) for source in track.sources]
    whole = {"file": track.file, "azimuth_deg": azimuth_deg, "confidence": confidence}
    several = {"sources": sources} if track.window_sources else {}
    return whole | several | more | {"steady": track.steady}


def _csv_rows(tracks: "list[Track]") -> Iterator[Sequence[object]]:
    """With several sources, a window has a row for each."""
    several = ["source"] if tracks[0].window_sources else []
    yield "file", *WINDOW_FIELDS, "file_azimuth_deg", "file_confidence", *several, "steady"
    for track in tracks:
        for window in _windows(track):
            for source in window.get("sources") or [window]:
                found = window["time_s"], source["azimuth_deg"], source["confidence"]
                last = *[source.get("id")] * len(several), str(source["steady"]).lower()
                yield track.file, *found, *_whole(track), *last


def _print_tracks(tracks: "list[Track]", with_windows: bool) -> None:
    def rows_of(title: str, entry: dict[str, Any]) -> Iterator[list[str]]:
        for found in entry.get("sources") or [entry]:
            if found["azimuth_deg"] is None:
                yield [title, "silent"]
                continue
            cells = [title, f"{found['azimuth_deg']:z.1f}", f"{found['confidence']:.2f}"]
            if "id" in found:
                cells += [str(found["id"]), f"{found['heard_s']:.1f}" if "heard_s" in found else ""]
            yield cells + ["steady"] * found["steady"]
            title = ""

    rows: list[list[str]] = []
    for track in tracks:
        rows += rows_of(track.file, _as_json(track))
        for window in _windows(track) if with_windows else ():
            rows += rows_of(f"  at {window['time_s']:.2f} s", window)
    title = "Azimuth runs anticlockwise from +x: for a pair, towards the second microphone."
    several = ["source", "heard (s)"] if tracks[0].window_sources else []
    steady = ["sound"] if any(row[-1] == "steady" for row in rows) else []
    print_table(title, ["file", "azimuth (°)", "confidence", *several, *steady], rows)
