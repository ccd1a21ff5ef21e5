"""Scores as `train` and `evaluate` print them."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from vaessl.cli.console import print_table, say
from vaessl.core.errors import MethodError

if TYPE_CHECKING:
    from vaessl.workflows.running import RunResult

_JSON_FIELDS = ("method", "run_id", "model_uri", "seconds", "metrics", "response")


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
    scores = Scores(Comparison([store.get(run.run_id) for run in results]), store.read)
    for table in brief_tables(scores):
        rows = [
            ["  published" if row.is_quoted else name, *cells]
            for row, (name, _, *cells) in zip(table.rows, table.texts(True), strict=True)
        ]
        print_table(f"{table.title}. {table.note}", ["method", *table.header[2:]], rows)
    for answer in answers(scores):
        say(answer)
