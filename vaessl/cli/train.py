"""`vaessl train`."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import vaessl
from vaessl.cli import options
from vaessl.cli.console import print_table, say, stage_progress, stray_output_diverted, ui_hint
from vaessl.errors import InputError
from vaessl.methods.registry import METHODS, method_type

if TYPE_CHECKING:
    from vaessl.scenarios.schema import Scenario
    from vaessl.workflows.train import RunResult

_JSON_FIELDS = ("method", "run_id", "model_uri", "seconds", "metrics", "response")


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
    mic_spacing: options.MicSpacing = None,
    channels: options.Channels = None,
    device: options.Device = "cpu",
    as_json: options.Json = False,
    speed_of_sound: options.SpeedOfSound = None,
) -> None:
    """Train and score methods, and log them to MLflow."""
    array, scenario = (None if given == options.AUTO else given for given in (array, scenario))
    unlabelled = None if unlabelled == Path(options.AUTO) else unlabelled
    if recordings is None and unlabelled is None:
        if any(given is not None for given in (test, mic_spacing, channels)):
            raise InputError(
                "--test, --mic-spacing and --channels need --recordings or --unlabelled."
            )
        chosen = vaessl.load_scenario(
            scenario or "paper", speech=speech, array=array, speed_of_sound_m_s=speed_of_sound
        )
    elif scenario or speech:
        raise InputError("your own audio replaces --scenario and --speech. Give one or the other.")
    else:
        chosen = vaessl.recordings_scenario(
            recordings,
            array=array,
            mic_spacing_m=mic_spacing,
            unlabelled=unlabelled,
            test=test,
            channels=channels,
            speed_of_sound_m_s=speed_of_sound,
        )
    label_counts = options.many([labels], int, "--labels")
    if len(label_counts) > 1:
        raise InputError(f"--labels '{labels}': give one number here; a sweep takes several.")
    with stray_output_diverted(), stage_progress() as progress:
        results = vaessl.train(
            chosen,
            labels=next(iter(label_counts), None),
            methods=options.many(method, str, "--method"),
            settings=options.settings_from(set_, recipe=recipe, alpha=alpha),
            seed=seed,
            device=device,
            progress=progress,
        )
    baseline = next((run.baseline for run in results if run.baseline), None)
    extra = [baseline] if baseline and baseline not in results else []
    if as_json:
        print(json.dumps({"runs": _as_json(results), "baselines": _as_json(extra)}))
    else:
        _print_results(results + extra, chosen)


def _may_be_trained(run: "RunResult") -> bool:
    return run.method not in METHODS or method_type(run.method).is_trained


def _as_json(results: "list[RunResult]") -> list[dict[str, object]]:
    return [{field: getattr(run, field) for field in _JSON_FIELDS} for run in results]


def _print_results(results: "list[RunResult]", scenario: "Scenario") -> None:
    from vaessl.reports.published import published
    from vaessl.scenarios.loading import is_the_papers
    from vaessl.scoring.records import (
        ELEVATION_MAE,
        MATCHED,
        MATCHED_UNITS,
        RESPONSE_FIGURE,
        written_count,
    )

    def pair(values: tuple[float, float] | None) -> str:
        return f"{values[0]:.1f}/{values[1]:.1f}" if values else ""

    def row(run: "RunResult", cases: Iterable[str], *metrics: str) -> list[str]:
        found = ([run.metrics.get(f"{case}/{metric}") for metric in metrics] for case in cases)
        return ["/".join("–" if v is None else f"{v:.1f}" for v in values) for values in found]

    def cases_with(metric: str) -> list[str]:
        names = (name.rpartition("/") for run in results for name in run.metrics)
        return list(dict.fromkeys(case for case, _, own in names if own == metric))

    curves = {name: curve.cases(name) for name, curve in scenario.curves.items()}
    cases = [
        case
        for case in cases_with("mae_deg")
        if not any(case in points for points in curves.values())
    ]
    rows, beside_published = [], is_the_papers(scenario)
    for run in results:
        rows.append([run.method, *row(run, cases, "mae_deg", "accuracy_pct")])
        paper = [published(case, run.method, run.labels) for case in cases]
        if beside_published and any(paper):
            rows.append(["  published", *map(pair, paper)])
        if cases_with("file_mae_deg"):
            rows.append(["  MAE by file", *row(run, cases, "file_mae_deg")])
        if any(f"{case}/{ELEVATION_MAE}" in run.metrics for case in cases):
            rows.append(["  MAE of elevation", *row(run, cases, ELEVATION_MAE)])
    if cases:
        title = f"MAE (°)/accuracy (%), J = {written_count(results[0].labels)}"
        print_table(title, ["method", *cases], rows)
    if mixed := cases_with("miss_pct"):
        rows = [[run.method, *row(run, mixed, *MATCHED)] for run in results]
        print_table(MATCHED_UNITS, ["method", *mixed], rows)
    for name, points in curves.items():
        if points.keys() <= set(mixed):
            continue
        rows = [[run.method, *row(run, points, "mae_deg")] for run in results]
        header = ["method", *(f"{value:g}" for value in points.values())]
        print_table(f"{name}: MAE (°) against {scenario.curves[name].key}", header, rows)
    for run in results:
        if run.response and (scenario.trains_on_recordings() or run.labels == 0):
            say(f"What {run.method} found of the array; its run has the figure {RESPONSE_FIGURE}:")
            say("\n".join(f"  {sentence}" for sentence in run.response))
    say(ui_hint(results[0].run_id))
    # People and scripts copy the last line, so the baselines come first.
    for run in sorted(results, key=_may_be_trained):
        say(f"Model of {run.method}: {run.model_uri}")
