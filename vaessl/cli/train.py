"""`vaessl train`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import vaessl
from vaessl.cli import options
from vaessl.cli.console import say, stage_progress, stray_output_diverted, ui_hint
from vaessl.cli.scores import others_printed, print_json, print_scores
from vaessl.core.errors import InputError
from vaessl.methods.registry import METHODS, method_type

if TYPE_CHECKING:
    from vaessl.simulation.scenarios.schema import Scenario
    from vaessl.workflows.running import RunResult


def train(
    scenario: options.Scenario = None,
    labels: Annotated[
        str,
        Option(
            metavar="J", help="Labelled windows. auto is 4 a DOA, or all for recordings; 0 is none."
        ),
    ] = options.AUTO,
    method: Annotated[
        list[str] | None,
        Option(metavar="NAME", help=f"Repeatable: {', '.join(METHODS)}, or FILE.py:Class."),
    ] = None,
    recipe: options.Recipe = None,
    alpha: Annotated[
        str | None, Option(metavar="A", help="VAE-SSL's weight on the labels.")
    ] = None,
    seed: Annotated[int, Option(help="Draws the labels and the training.")] = 0,
    set_: options.Set = None,
    speech: options.Speech = None,
    recordings: Annotated[Path | None, Option(metavar="LABELS.csv", help="Train on these.")] = None,
    unlabelled: Annotated[
        Path | None, Option(metavar="AUDIO", help="A file or folder without labels.")
    ] = None,
    test: Annotated[Path | None, Option(metavar="LABELS.csv", help="Score on these.")] = None,
    array: options.Array = None,
    mic_spacing_m: options.MicSpacing = None,
    channels: options.Channels = None,
    device: options.Device = "cpu",
    as_json: options.Json = False,
    speed_of_sound_m_s: options.SpeedOfSound = None,
    timeout_s: options.Timeout = None,
) -> None:
    """Train and score methods, and log them to MLflow."""
    array, scenario = (None if given == options.AUTO else given for given in (array, scenario))
    unlabelled = None if unlabelled == Path(options.AUTO) else unlabelled
    if recordings is None and unlabelled is None and test is None:
        if mic_spacing_m is not None or channels is not None:
            raise InputError(
                "--mic-spacing and --channels need --recordings, --unlabelled or --test."
            )
        chosen = options.passed_on(vaessl.load_scenario, locals() | {"source": scenario or "paper"})
    elif scenario or speech:
        raise InputError("your own audio replaces --scenario and --speech. Give one or the other.")
    else:
        chosen = options.passed_on(vaessl.recordings_scenario, locals())
    label_counts = options.many([labels], int, "--labels")
    if len(label_counts) > 1:
        raise InputError(f"--labels '{labels}': give one number here; a sweep takes several.")
    with others_printed(as_json), stray_output_diverted(), stage_progress() as progress:
        results = vaessl.train(
            chosen,
            labels=next(iter(label_counts), None),
            methods=options.many(method, str, "--method"),
            settings=options.settings_from(set_, recipe=recipe, alpha=alpha),
            seed=seed,
            device=device,
            progress=progress,
            timeout_s=timeout_s,
        )
    baseline = next((run.baseline for run in results if run.baseline), None)
    extra = [baseline] if baseline and baseline not in results else []
    if as_json:
        print_json(results, extra)
    else:
        _print_results(results + extra, chosen)


def _may_be_trained(run: "RunResult") -> bool:
    return run.method not in METHODS or method_type(run.method).is_trained


def _print_results(results: "list[RunResult]", scenario: "Scenario") -> None:
    from vaessl.tracking.records import RESPONSE_FIGURE

    print_scores(results)
    for run in results:
        if run.response and (scenario.trains_on_recordings() or run.labels == 0):
            say(f"What {run.method} found of the array; its run has the figure {RESPONSE_FIGURE}:")
            say("\n".join(f"  {sentence}" for sentence in run.response))
    say(ui_hint(results[0].run_id))
    # People and scripts copy the last line, so the baselines come first.
    for run in sorted(results, key=_may_be_trained):
        say(f"Model of {run.method}: {run.model_uri}")
