"""MLflow's UI as `vaessl ui` serves it, and the link that opens it on the methods side by side."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

from vaessl.tracking.connection import TrackingError
from vaessl.tracking.records import ERROR, UNANSWERED, RunRecord
from vaessl.tracking.runs import RunStore

_MAX_COLUMNS = 16
_NAME_WIDTH, _SCORE_WIDTH = 270, 155
# MLflow writes a shared view's filter and order into the address, and from then on passes over the
# view, with its columns. So they are taken out again after a reload, and after Back.
_SCRIPT = """<script>
function reopenView() {
  const [path, query] = location.hash.split("?"), asked = new URLSearchParams(query);
  if (!asked.get("viewStateShareKey")?.startsWith("vaessl-")) return;
  const kept = [...asked].filter(([key]) => ["workflowType", "viewStateShareKey"].includes(key));
  history.replaceState(history.state, "", `${path}?${new URLSearchParams(kept)}`);
}
reopenView();
addEventListener("popstate", reopenView);
</script>"""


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


def serve_ui(uri: str, port: int) -> None:
    """Until Ctrl-C or SIGTERM, which MLflow passes on to the server that it starts."""
    from mlflow.cli import server

    os.environ["MLFLOW_SERVER_ENABLE_JOB_EXECUTION"] = "false"
    options = "--backend-store-uri", uri, "--host", "127.0.0.1", "--port", str(port)
    server.main([*options, "--workers", "1", "--app-name", "vaessl"], standalone_mode=False)


def create_app() -> Any:
    """MLflow's server calls it, by the entry point in pyproject.toml."""
    from mlflow.server import app as pages
    from mlflow.server.fastapi_app import app

    page = Path(pages.static_folder or "", "index.html").read_text("utf-8")
    pages.view_functions["serve"] = lambda: page.replace("<head>", f"<head>{_SCRIPT}")
    return app
