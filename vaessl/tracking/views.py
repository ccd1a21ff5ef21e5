"""The link that opens MLflow's UI on the methods side by side."""

import json
from contextlib import suppress
from urllib.parse import quote, urlencode

from vaessl.tracking.connection import TrackingError
from vaessl.tracking.records import ERROR, UNANSWERED, RunRecord
from vaessl.tracking.runs import RunStore

_MAX_COLUMNS = 16
_NAME_WIDTH, _SCORE_WIDTH = 270, 155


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
    query["searchFilter"] = (
        f"tags.kind = 'cell' and tags.state = 'finished' and tags.`{same}` = '{cell.tags[same]}'"
    )
    if scores:  # Sorted by anything but the date, runs are not folded into their parents.
        query |= {"orderByKey": scores[0], "orderByAsc": "true"}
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
    """First the error that orders the runs, as in the report, with its misses. Then the others."""
    roles = {name: role for name, role, _ in cell.cases}
    scored = [
        case for case in cell.plain_cases if any(n.startswith(f"{case}/") for n in cell.metrics)
    ]
    last = ([case for case in scored if roles[case] == "test"] or scored)[-1:]
    names = [f"{case}/{kind}" for case in last for kind in (ERROR, UNANSWERED)]
    kinds = ERROR, UNANSWERED, "mae_deg", "accuracy_pct"
    names += [f"{case}/{kind}" for kind in kinds for case in scored]
    shown = (name for name in dict.fromkeys(names) if name in cell.metrics)
    return [f"metrics.`{name}`" for name in shown][:_MAX_COLUMNS]
