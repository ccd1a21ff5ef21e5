"""MLflow's UI, and the link that opens it on the methods side by side."""

import json
import os
from contextlib import suppress
from urllib.parse import quote, urlencode

from vaessl.scoring.records import MATCHED, RunRecord
from vaessl.tracking.connection import TrackingError
from vaessl.tracking.runs import RunStore

_MAX_COLUMNS = 16
_NAME_WIDTH, _SCORE_WIDTH = 270, 155


def serve_ui(uri: str, port: int) -> None:
    """Until Ctrl-C or SIGTERM, which MLflow passes on to the server that it starts."""
    from mlflow.cli import server

    os.environ["MLFLOW_SERVER_ENABLE_JOB_EXECUTION"] = "false"
    options = "--backend-store-uri", uri, "--host", "127.0.0.1", "--port", str(port)
    server.main([*options, "--workers", "1"], standalone_mode=False)


def comparison_path(run_id: str | None = None) -> str:
    """Below the UI's address: all cells on the same data as this run, or as the latest cell.

    A URL cannot choose columns, so they go into a shared view, which is a tag of the experiment.
    """
    store = RunStore(to_write=False)
    tags = {"kind": "cell", "state": "finished"}
    if run_id:
        tags["vaessl.data_key"] = store.get(run_id).tags["vaessl.data_key"]
    query = {"workflowType": "machine_learning"}
    if not (cell := store.latest(tags) or store.latest(tags, everywhere=True)):
        return f"/#/experiments?{urlencode(query)}"
    experiment_id = store.client.get_run(cell.run_id).info.experiment_id
    key, scores = cell.tags["vaessl.data_key"], _score_columns(cell)
    # With one test case, whatever was scored on it belongs in the table, however it was trained.
    tests = [f"features.{name}" for name, role, _ in cell.cases if role == "test"]
    same = tests[0] if len(tests) == 1 else "vaessl.data_key"
    query["searchFilter"] = f"tags.kind = 'cell' and tags.`{same}` = '{cell.tags[same]}'"
    if scores:  # Sorted by anything but the date, runs are not folded into their parents.
        errors = [column for column in scores if column.endswith("/mae_deg`")]
        query |= {"orderByKey": (errors or scores)[-1], "orderByAsc": "true"}
    widths = {"attributes.`Run Name`": _NAME_WIDTH} | dict.fromkeys(scores, _SCORE_WIDTH)
    view = query | {
        "orderByAsc": True,
        "selectedColumns": scores,
        "columnOrder": list(widths),
        "columnWidths": widths,
    }
    with suppress(TrackingError):  # Without the right to write, the link still filters and sorts.
        name = f"vaessl-{key}"
        store.client.set_experiment_tag(
            experiment_id, f"mlflow.sharedViewState.{name}", json.dumps(view)
        )
        query = {"workflowType": query["workflowType"], "viewStateShareKey": name}
    return f"/#/experiments/{experiment_id}/runs?{urlencode(query, quote_via=quote)}"


def _score_columns(cell: RunRecord) -> list[str]:
    """The errors, the training case's first, and then the accuracies."""
    kinds = "mae_deg", *MATCHED, "accuracy_pct"
    names = [f"{case}/{kind}" for kind in kinds for case in cell.plain_cases]
    return [f"metrics.`{name}`" for name in names if name in cell.metrics][:_MAX_COLUMNS]
