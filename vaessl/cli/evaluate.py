"""`vaessl evaluate` and `vaessl export`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import vaessl
from vaessl.cli import options
from vaessl.cli.console import say, stage_progress, stray_output_diverted, ui_hint
from vaessl.cli.scores import others_printed, print_json, print_scores


def evaluate(
    models: Annotated[
        list[str], Argument(metavar="MODEL...", help="As in `locate`, or a CSV file of estimates.")
    ],
    test: Annotated[Path | None, Option(metavar="LABELS.csv", help="Score on these.")] = None,
    scenario: Annotated[
        str | None, Option(metavar="NAME|FILE.toml", help="Or on its test cases.")
    ] = None,
    array: options.Array = None,
    mic_spacing_m: options.MicSpacing = None,
    channels: options.Channels = None,
    within_deg: Annotated[
        float | None,
        Option("--within", metavar="DEG", help="The distance of a match. Default: 10."),
    ] = None,
    workers: options.Workers = 1,
    method: options.OwnMethod = None,
    band_hz: options.Band = None,
    speed_of_sound_m_s: options.SpeedOfSound = None,
    speech: options.Speech = None,
    device: options.Device = "cpu",
    as_json: options.Json = False,
    timeout_s: options.Timeout = None,
) -> None:
    """Score models or another program's estimates, and log them to MLflow."""
    with others_printed(as_json), stray_output_diverted(), stage_progress() as progress:
        results = options.passed_on(vaessl.evaluate, locals())
    if as_json:
        print_json(results)
        return
    print_scores(results)
    say("`vaessl report` gives all intervals and differences, and the worst files.")
    say(ui_hint(results[0].run_id))


def export(
    out: Annotated[Path, Argument(help="A new folder.")],
    scenario: options.Scenario = None,
    speech: options.Speech = None,
    array: options.Array = None,
    speed_of_sound_m_s: options.SpeedOfSound = None,
) -> None:
    """Write each case's audio, truth and array as ordinary files."""
    chosen = options.passed_on(vaessl.load_scenario, locals() | {"source": scenario or "paper"})
    from vaessl.workflows.export import export

    with stage_progress() as progress:
        export(out, chosen, progress)
    say(f"Wrote {out}, with a folder for each case: {', '.join(chosen.cases)}.")
