"""`vaessl train`, `evaluate` and `export`, and the scores that they print."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

import vaessl
from vaessl.cli import options
from vaessl.cli.console import print_table, say, stage_progress, stray_output_diverted, ui_hint
from vaessl.core.errors import InputError, MethodError
from vaessl.methods.registry import METHODS, method_type

if TYPE_CHECKING:
    from vaessl.simulation.scenarios.schema import Scenario
    from vaessl.tracking.records import RunRecord
    from vaessl.workflows.running import RunResult

_JSON_FIELDS = ("method", "run_id", "model_uri", "seconds", "metrics", "response", "scenario")


def train(
    scenario: options.Scenario = None,
    labels: Annotated[
        str,
        Option(
            metavar="J", help="Labelled windows. auto is 4 a DOA, or all for recordings; 0 is none."
        ),
    ] = options.AUTO,
    label_choice: Annotated[
        Literal["balanced", "random", "clusters"], Option(help="The last two see no azimuth.")
    ] = "balanced",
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
    responses: Annotated[
        Path | None, Option(metavar="FILE", help="Impulse responses: SOFA, or a label file.")
    ] = None,
    test: Annotated[Path | None, Option(metavar="LABELS.csv", help="Score on these.")] = None,
    folds: Annotated[int | None, Option(metavar="K", help="Cross-validate --recordings.")] = None,
    group_by: Annotated[
        str | None, Option(metavar="COLUMN", help="Files that agree in it share a fold.")
    ] = None,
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
    if not (recordings or unlabelled or responses or test):
        if folds is not None or group_by:
            raise InputError("--folds and --group-by need --recordings, or else a scenario's keys.")
        if mic_spacing_m is not None or channels is not None:
            raise InputError(
                "--mic-spacing and --channels need your own audio, such as --recordings."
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
            label_choice=label_choice,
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
        if run.response and (scenario.trains_on_a_device() or run.labels == 0):
            say(f"What {run.method} found of the array; its run has the figure {RESPONSE_FIGURE}:")
            say("\n".join(f"  {sentence}" for sentence in run.response))
    say(ui_hint(results[0].run_id))
    # People and scripts copy the last line, so the baselines come first.
    for run in sorted(results, key=_may_be_trained):
        say(f"Model of {run.method}: {run.model_uri}")


def evaluate(
    models: Annotated[
        list[str],
        Argument(metavar="MODEL...", help="As in `locate`, or a file or folder of estimates."),
    ],
    test: Annotated[
        list[Path] | None, Option(metavar="LABELS.csv", help="Score on these. Repeatable.")
    ] = None,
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
    set_: options.Set = None,
) -> None:
    """Score models or another program's estimates, and log them to MLflow."""
    settings = options.settings_from(set_)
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


@contextmanager
def others_printed(as_json: bool) -> Iterator[None]:
    """Where a method fails, the scores of those that finished."""
    try:
        yield
    except MethodError as error:
        if as_json:
            print_json(error.results)
        elif error.results:
            print_scores(error.results)
        raise


def print_json(results: "Sequence[RunResult]", baselines: "Sequence[RunResult]" = ()) -> None:
    def fields(runs: "Sequence[RunResult]") -> list[dict[str, object]]:
        return [{field: getattr(run, field) for field in _JSON_FIELDS} for run in runs]

    print(json.dumps({"runs": fields(results), "baselines": fields(baselines)}))


def print_scores(results: "Sequence[RunResult]") -> None:
    from vaessl.reports.answer import answers
    from vaessl.reports.comparison import Comparison
    from vaessl.reports.scores import Scores
    from vaessl.reports.tables import brief_tables
    from vaessl.tracking.runs import RunStore

    store = RunStore(to_write=False)
    if print_leaderboard(runs := [store.get(run.run_id) for run in results]):
        return
    scores = Scores(Comparison(runs), store.read)
    for table in brief_tables(scores):
        rows = [
            ["  published" if row.is_quoted else name, *cells]
            for row, (name, _, *cells) in zip(table.rows, table.texts(True), strict=True)
        ]
        print_table(f"{table.title}. {table.note}", ["method", *table.header[2:]], rows)
    for answer in answers(scores):
        say(answer)


def print_leaderboard(runs: "Sequence[RunRecord]") -> bool:
    """Only if they are of several data sets."""
    if len({run.tags["vaessl.data_key"] for run in runs}) < 2:
        return False
    from vaessl.reports.grouping import comparisons_of
    from vaessl.reports.page import scores_of
    from vaessl.tracking.runs import RunStore

    store = RunStore(to_write=False)
    _, board = scores_of(comparisons_of(runs, store.used_by), store.read)
    table = board.table()
    print_table(f"{table.title}. {table.note}", table.header, table.texts(is_brief=True))
    say(board.answer())
    return True
