"""`vaessl check`."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from vaessl.cli import options
from vaessl.cli.console import say
from vaessl.core.errors import InputError

if TYPE_CHECKING:
    from vaessl.checks.findings import Finding
    from vaessl.workflows.check import Checked

_NOT_MEASURED = (
    "Could not measure: too little of the sound has a clear direction to test the geometry or the "
    "labels. Record a few seconds of one talker, or several claps, beside the array."
)


def check(
    audio: Annotated[list[Path] | None, Argument(help="Audio files, or folders of them.")] = None,
    array: options.Array = None,
    mic_spacing_m: options.MicSpacing = None,
    channels: options.Channels = None,
    band_hz: options.Band = None,
    speed_of_sound_m_s: options.SpeedOfSound = None,
    recordings: Annotated[Path | None, Option(metavar="LABELS.csv", help="Also these.")] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE.png", help="Draw the array and the directions heard.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Look for faults in recordings, their array and their labels. Exits with 1 if it finds any."""
    from vaessl.checks.delays import MeasuredDelays
    from vaessl.io.arrays import given_channels, in_medium
    from vaessl.io.audio.band import given_band
    from vaessl.io.labels.published import array_for
    from vaessl.workflows.check import check

    options.check_plot(plot)
    heard = given_band(band_hz, "check")
    chosen = given_channels(channels, "check")
    stated = array_for([recordings] if recordings else [], array, mic_spacing_m, chosen, "check")
    stated = in_medium(stated, speed_of_sound_m_s, "check", heard)
    if plot and not (stated or recordings):
        raise InputError("--plot needs --array, --mic-spacing or --recordings.")
    checked = check(audio or [], recordings, stated, chosen, heard)
    if as_json:
        print(json.dumps(_as_json(checked)))
    else:
        _print(checked, is_fitted=stated is None)
    if plot and checked.array:
        from vaessl.checks.figure import array_figure
        from vaessl.core.drawing import rendered
        from vaessl.io.outputs import write_whole

        delays = MeasuredDelays.of(checked.summaries, checked.array)
        figure = array_figure(delays, checked.summaries[0].channels)
        write_whole({plot: rendered(figure, plot.suffix)})
    raise Exit(1 if checked.findings else 0)


def _print(checked: "Checked", is_fitted: bool) -> None:
    from vaessl.io.arrays import array_file

    summaries, array = checked.summaries, checked.array
    clear = sum(bool(summary.clear_segments()) for summary in summaries)
    say(f"Checked {len(summaries)} recording(s); {clear} had a clear delay on every channel.")
    if not array:
        say("Without a geometry, only the channels were checked. Add --array or --mic-spacing.")
    elif is_fitted:
        say(f"The positions that fit the labels:\n{array_file(array).decode()}")
    for finding in checked.findings:
        say(f"Fault: {finding}")
    if not checked.findings:
        say("No fault found." if checked.is_measured else _NOT_MEASURED)


def _as_json(checked: "Checked") -> dict[str, Any]:
    from vaessl.checks.delays import MeasuredDelays

    array = checked.array
    files = [
        {
            "file": summary.name,
            "label_deg": None if math.isnan(summary.azimuth_deg) else summary.azimuth_deg,
            "heard_deg": MeasuredDelays.of([summary], array).azimuths_deg().round(1).tolist()
            if array
            else [],
        }
        for summary in checked.summaries
    ]
    return {
        "findings": list(map(_finding_json, checked.findings)),
        "array": array
        and {"channels": checked.summaries[0].channels, "positions_m": array.positions_m},
        "files": files,
        "measured": checked.is_measured,
    }


def _finding_json(finding: "Finding") -> dict[str, Any]:
    return asdict(finding) | {"remedy": finding.remedies(), "message": str(finding)}
