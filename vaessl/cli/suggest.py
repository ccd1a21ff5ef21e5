"""`vaessl suggest`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import vaessl
from vaessl.cli import options
from vaessl.cli.console import say, stage_progress


def suggest(
    audio: Annotated[list[Path], Argument(help="Audio files, or folders of them.")],
    out: Annotated[Path, Option(metavar="DIR", help="A new folder.")],
    count: Annotated[int, Option(metavar="N", help="How many stretches to suggest.")] = 8,
    recordings: Annotated[
        Path | None,
        Option("--recordings", "--labels", metavar="LABELS.csv", help="The labels so far."),
    ] = None,
    array: options.Array = None,
    mic_spacing_m: options.MicSpacing = None,
    channels: options.Channels = None,
    band_hz: options.Band = None,
    speed_of_sound_m_s: options.SpeedOfSound = None,
) -> None:
    """Choose a few seconds to label from each place that sound came from."""
    with stage_progress() as progress:
        found = options.passed_on(vaessl.suggest, locals())
    if found.places < count:
        say(f"Only {found.places} place(s) without a label were heard.")
    if found.estimates_deg:
        near = ", ".join(f"{deg:.0f}°" for deg in found.estimates_deg)
        say(f"Suggested {len(found.estimates_deg)} stretch(es), from about {near}.")
    for start_deg, end_deg in found.unheard_deg:
        say(f"No place was heard from {start_deg}° anticlockwise to {end_deg}°. Record there too.")
    say(f"The sounds are in {out / 'clips'}, and {out / 'places.png'} shows where they lie.")
    say(f"Fill in azimuth_deg in {found.label_file}, and give that to `vaessl train --recordings`.")
