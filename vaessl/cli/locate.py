"""`vaessl locate`, and windows and sources as it and `listen` print them."""

import itertools
import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import vaessl
from vaessl.cli import options
from vaessl.cli.console import print_table, stray_output_diverted
from vaessl.core.errors import InputError, warn
from vaessl.io.outputs import write_whole

if TYPE_CHECKING:
    from vaessl.methods.locating.offline import Track

_COLUMNS = (
    *("file", "time_s", "azimuth_deg", "confidence", "file_azimuth_deg", "file_confidence"),
    *("source", "steady", "elevation_deg", "file_elevation_deg"),
)
_MAX_PLOTTED_FILES = 40
if TYPE_CHECKING:
    from vaessl.methods.locating.live import Estimate
    from vaessl.methods.locating.offline import Source, Track


def locate(
    model: Annotated[
        str,
        Argument(
            help="pretrained, an MLflow model URI, a model folder, srp-onset, srp-phat or music."
        ),
    ],
    audio: Annotated[list[Path], Argument(help="Audio files, or folders of them.")],
    array: options.Array = None,
    mic_spacing_m: options.MicSpacing = None,
    channels: options.Channels = None,
    band_hz: options.Band = None,
    speed_of_sound_m_s: options.SpeedOfSound = None,
    method: options.OwnMethod = None,
    sources: options.Sources = 1,
    windows: Annotated[bool, Option("--windows", help="List each window in the table.")] = False,
    as_json: options.Json = False,
    csv: Annotated[Path | None, Option(metavar="FILE.csv", help="Write a row a window.")] = None,
    plot: Annotated[Path | None, Option(metavar="FILE.png", help="Draw the tracks.")] = None,
    rttm: Annotated[Path | None, Option(metavar="FILE.rttm", help="Write who spoke when.")] = None,
) -> None:
    """Estimate the direction of each file and of each of its windows."""
    options.check_output(csv, "--csv", (".csv",), b"confidence,file_azimuth_deg,file_confidence")
    options.check_plot(plot)
    options.check_output(rttm, "--rttm", (".rttm",), b" <NA> <NA> source")
    unusable = None
    try:
        with stray_output_diverted():
            tracks = options.passed_on(vaessl.locate, locals())
    except InputError as error:
        if not error.tracks:
            raise
        tracks, unusable = list(error.tracks), error
    if as_json:
        print(json.dumps({"files": [_as_json(t, windows=list(_windows(t))) for t in tracks]}))
    else:
        _print_tracks(tracks, windows)
    if csv:
        from vaessl.io.text.spreadsheets import to_csv

        write_whole({csv: to_csv(_csv_rows(tracks))})
    if rttm:
        from vaessl.cli.rttm import rttm_lines

        write_whole({rttm: "".join(rttm_lines(tracks)).encode("utf-8", "replace")})
    if plot:
        from vaessl.cli.track_figure import track_figure
        from vaessl.core.drawing import rendered

        if len(tracks) > _MAX_PLOTTED_FILES:
            warn(f"{plot}: shows only the first {_MAX_PLOTTED_FILES} files.")
        write_whole({plot: rendered(track_figure(tracks[:_MAX_PLOTTED_FILES]), plot.suffix)})
    if unusable:
        raise unusable


def _windows(track: "Track") -> Iterator[dict[str, Any]]:
    from vaessl.methods.locating.live import Estimate

    whens, sources = track.time_s, track.window_sources or itertools.repeat(())
    found = track.window_azimuth_deg, track.window_confidence
    windows = map(Estimate, whens, *found, sources, track.window_steady, track.window_elevation_deg)
    return (window_json(window, bool(track.window_sources)) for window in windows)


def _as_json(track: "Track", **more: Any) -> dict[str, Any]:
    sources = [source_json(each) | {"heard_s": rounded(each.heard_s)} for each in track.sources]
    several = {"sources": sources} if track.window_sources else {}
    return {"file": track.file} | direction_json(track) | several | more


def _csv_rows(tracks: "list[Track]") -> Iterator[Sequence[object]]:
    """With several sources, a window has a row for each."""
    columns = [name for name in _COLUMNS if name != "source" or tracks[0].window_sources]
    yield columns
    for track in tracks:
        whole = {f"file_{name}": value for name, value in direction_json(track).items()}
        for window in _windows(track):
            for source in window.get("sources") or [window]:
                row = window | source | whole | {"file": track.file, "source": source.get("id")}
                row["steady"] = str(row["steady"]).lower()
                yield [row[name] for name in columns]


def _print_tracks(tracks: "list[Track]", with_windows: bool) -> None:
    def rows_of(title: str, entry: dict[str, Any]) -> Iterator[list[str]]:
        for found in entry.get("sources") or [entry]:
            if found["azimuth_deg"] is None:
                yield [title, "silent", *[""] * 5]
                continue
            yield [
                title,
                f"{found['azimuth_deg']:z.1f}",
                "" if found["confidence"] is None else f"{found['confidence']:.2f}",
                str(found.get("id", "")),
                f"{found['heard_s']:.1f}" if "heard_s" in found else "",
                "steady" * found["steady"],
                "" if found["elevation_deg"] is None else f"{found['elevation_deg']:z.1f}",
            ]
            title = ""

    rows = [["file", "azimuth (°)", "confidence", "source", "heard (s)", "sound", "elevation (°)"]]
    for track in tracks:
        rows += rows_of(track.file, _as_json(track))
        for window in _windows(track) if with_windows else ():
            rows += rows_of(f"  at {window['time_s']:.2f} s", window)
    always = 5 if tracks[0].window_sources else 3
    shown = [n < always or any(cells[1:]) for n, cells in enumerate(zip(*rows, strict=True))]
    header, *rows = (list(itertools.compress(row, shown)) for row in rows)
    title = "Azimuth runs anticlockwise from +x: for a pair, towards the second microphone."
    print_table(title, header, rows)


def rounded(value: float | None) -> float | None:
    return None if value is None or math.isnan(value) else round(float(value), 3) + 0.0


def direction_json(found: "Estimate | Source | Track") -> dict[str, Any]:
    names = "azimuth_deg", "elevation_deg", "confidence"
    return {name: rounded(getattr(found, name)) for name in names} | {"steady": bool(found.steady)}


def source_json(source: "Source") -> dict[str, Any]:
    return {"id": source.id} | direction_json(source)


def window_json(window: "Estimate", has_several: bool) -> dict[str, Any]:
    several = {"sources": list(map(source_json, window.sources))} if has_several else {}
    return {"time_s": rounded(window.time_s)} | direction_json(window) | several
